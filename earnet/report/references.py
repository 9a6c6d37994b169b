"""The works that a report may cite, by the name that its text uses for them."""

from collections.abc import Iterable, Sequence

from earnet.evaluation.section import Section

# The name -> the title and journal, and the DOI.
WORKS = {
    "Ang et al. 2008": (
        "Filter bank common spatial pattern (FBCSP) in brain-computer interface. IJCNN, 2390-2397",
        "10.1109/IJCNN.2008.4634130",
    ),
    "Barachant et al. 2012": (
        "Multiclass brain-computer interface classification by Riemannian geometry. IEEE Trans. "
        "Biomed. Eng. 59, 920-928",
        "10.1109/TBME.2011.2172210",
    ),
    "Biesmans et al. 2017": (
        "Auditory-inspired speech envelope extraction methods for improved EEG-based auditory "
        "attention detection in a cocktail party scenario. IEEE Trans. Neural Syst. Rehabil. Eng. "
        "25, 402-412",
        "10.1109/TNSRE.2016.2571900",
    ),
    "Chen et al. 2007": (
        "Characterization of surface EMG signal based on fuzzy entropy. IEEE Trans. Neural Syst. "
        "Rehabil. Eng. 15, 266-272",
        "10.1109/TNSRE.2007.897025",
    ),
    "Gallicchio et al. 2017": (
        "Deep reservoir computing: a critical experimental analysis. Neurocomputing 268, 87-99",
        "10.1016/j.neucom.2016.12.089",
    ),
    "Gauthier et al. 2021": (
        "Next generation reservoir computing. Nature Communications 12, 5564",
        "10.1038/s41467-021-25801-2",
    ),
    "He and Wu 2020": (
        "Transfer learning for brain-computer interfaces: a Euclidean space data alignment "
        "approach. IEEE Trans. Biomed. Eng. 67, 399-410",
        "10.1109/TBME.2019.2913914",
    ),
    "de Cheveigné et al. 2018": (
        "Decoding the auditory brain with canonical component analysis. NeuroImage 172, 206-216",
        "10.1016/j.neuroimage.2018.01.033",
    ),
    "Gramfort et al. 2013": (
        "MEG and EEG data analysis with MNE-Python. Front. Neurosci. 7, 267",
        "10.3389/fnins.2013.00267",
    ),
    "Holm 1979": (
        "A simple sequentially rejective multiple test procedure. Scand. J. Stat. 6, 65-70",
        "",
    ),
    "Jaeger et al. 2007": (
        "Optimization and applications of echo state networks with leaky-integrator neurons. "
        "Neural Networks 20, 335-352",
        "10.1016/j.neunet.2007.04.016",
    ),
    "Jeong and Jeong 2020": (
        "In-ear EEG based attention state classification using echo state network. Brain Sci. 10, "
        "321",
        "10.3390/brainsci10060321",
    ),
    "Kuatsjah et al. 2019": (
        "Two-channel in-ear EEG system for detection of visuomotor tracking state: a preliminary "
        "study. Med. Eng. Phys.",
        "10.1016/j.medengphy.2019.03.016",
    ),
    "Kwak and Lee 2020": (
        "Error correction regression framework for enhancing the decoding accuracies of ear-EEG "
        "brain-computer interfaces. IEEE Trans. Cybern.",
        "10.1109/TCYB.2019.2924237",
    ),
    "Guillot and Thorey 2021": (
        "RobustSleepNet: transfer learning for automated sleep staging at scale. IEEE Trans. "
        "Neural Syst. Rehabil. Eng.",
        "",
    ),
    "Lin et al. 2006": (
        "Frequency recognition based on canonical correlation analysis for SSVEP-based BCIs. IEEE "
        "Trans. Biomed. Eng. 53, 2610-2614",
        "10.1109/TBME.2006.886577",
    ),
    "Liu et al. 2021": (
        "Improving the performance of individually calibrated SSVEP-BCI by task-discriminant "
        "component analysis. IEEE Trans. Neural Syst. Rehabil. Eng. 29, 1998-2007",
        "10.1109/TNSRE.2021.3114340",
    ),
    "Maris and Oostenveld 2007": (
        "Nonparametric statistical testing of EEG- and MEG-data. J. Neurosci. Methods 164, 177-190",
        "10.1016/j.jneumeth.2007.03.024",
    ),
    "Nakamura et al. 2017": (
        "Automatic sleep monitoring using ear-EEG. IEEE J. Transl. Eng. Health Med.",
        "10.1109/JTEHM.2017.2702558",
    ),
    "Nakanishi et al. 2018": (
        "Enhancing detection of SSVEPs for a high-speed brain speller using task-related component "
        "analysis. IEEE Trans. Biomed. Eng. 65, 104-112",
        "10.1109/TBME.2017.2694818",
    ),
    "O'Sullivan et al. 2015": (
        "Attentional selection in a cocktail party environment can be decoded from single-trial "
        "EEG. Cereb. Cortex 25, 1697-1706",
        "10.1093/cercor/bht355",
    ),
    "Paul et al.": ("Attention state classification with in-ear EEG", ""),
    "Rivet et al. 2009": (
        "xDAWN algorithm to enhance evoked potentials: application to brain-computer interface. "
        "IEEE Trans. Biomed. Eng. 56, 2035-2043",
        "10.1109/TBME.2009.2012869",
    ),
    "Sosulski and Tangermann 2022": (
        "Introducing block-Toeplitz covariance matrices to remaster linear discriminant analysis "
        "for event-related potential brain-computer interfaces. J. Neural Eng. 19, 066001",
        "10.1088/1741-2552/ac9c98",
    ),
    "Vallat and Walker 2021": (
        "An open-source, high-performance tool for automated sleep staging. eLife 10",
        "10.7554/eLife.70092",
    ),
}


def methods_and_references(paragraph: str, further: Iterable[str] = ()) -> list[Section]:
    """A page's last sections. They list each work that `paragraph` names, and any `further`."""
    cited = [_entry(name) for name in WORKS if name in paragraph]
    cited += [text for text in further if text not in WORKS]
    references = [Section("References", items=cited)] if cited else []
    return [Section("Methods", paragraph), *references]


def in_words(names: Sequence[str]) -> str:
    """Such as `a, b and c`."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _entry(name: str) -> str:
    title, doi = WORKS[name]
    return f"{name.rstrip('.')}. {title.rstrip('.')}." + (f" https://doi.org/{doi}" if doi else "")
