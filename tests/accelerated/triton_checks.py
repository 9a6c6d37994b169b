"""Run as a script, since Triton reads TRITON_INTERPRET when it is imported."""

import sys
import warnings

import torch
import triton
from triton.backends.compiler import GPUTarget

from earnet import EarnetWarning
from earnet.accelerated import operators, references
from earnet.accelerated.cuda import fuzzy_entropy, recurrence
from earnet.models import Reservoir


def compare(device):
    warnings.simplefilter("error", EarnetWarning)
    torch.manual_seed(0)
    for units, n_settings, n_sequences in ((5, 1, 1), (70, 3, 7)):
        recurrent = Reservoir(1, units, connectivity=0.3, seed=[0, 1]).recurrent
        start = torch.rand(2, n_settings, n_sequences, units)
        drives, settings = 3 * torch.randn(2, 9, units, n_sequences), torch.rand(3, n_settings)
        lengths = 9 - torch.arange(n_sequences)
        arguments = [x.to(device) for x in (recurrent, start, drives, settings, lengths)]
        found = operators.fused_recurrence(*arguments)
        torch.testing.assert_close(found, references.recurrence(*arguments), atol=1e-5, rtol=0)
    torch.library.opcheck(operators.fused_recurrence, arguments, test_utils="test_faketensor")
    for shape in ((1, 1, 9), (3, 3, 150)):
        x = 2 * torch.randn(shape, device=device)
        expected = references.total_similarity(x)
        torch.testing.assert_close(operators.fused_similarity(x), expected, atol=0, rtol=1e-5)
    torch.library.opcheck(operators.fused_similarity, [x], test_utils="test_faketensor")


def compile_for(architecture):
    for kernel, module in (
        (recurrence.recur, recurrence),
        (fuzzy_entropy.sum_strip, fuzzy_entropy),
    ):
        types = dict.fromkeys(kernel.arg_names, "*fp32") | dict.fromkeys(
            module.CONSTANTS, "constexpr"
        )
        types |= {n: "i32" for n in types if n[:2] == "n_" or n in ("units", "length", "count")}
        types |= {"lengths": "*i32"} if "lengths" in types else {}
        source = triton.compiler.ASTSource(kernel, types, module.CONSTANTS)
        built = triton.compile(source, GPUTarget("cuda", int(architecture), 32), {"num_stages": 1})
        assert built.asm["cubin"] and f".target sm_{architecture}" in built.asm["ptx"]


if __name__ == "__main__":
    {"compare": compare, "compile": compile_for}[sys.argv[1]](sys.argv[2])
