"""Write the generated parts of the manual from the config, the commands' help and the docstrings.

    python scripts/site_pages.py

A page holds a part between `<!-- generated: NAME -->` and `<!-- end of generated -->`. The pages
are committed, so that they can be read in a checkout and on a code host.
"""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from earnet.__main__ import COMMANDS
from earnet.commands.ranges import ranges
from earnet.io.cards.card import Card
from earnet.report.references import WORKS

ROOT = Path(__file__).resolve().parents[1]
CONF = ROOT / "conf"
COMMON = ("config", "data/source", "size/demo", "trainer/default", "logger/wandb")
PACKAGES = ("earnet", "earnet.signal", "earnet.features", "earnet.models")
GENERATED = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end of generated -->)", re.S)
DOCSTRING_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Examples):\n", re.M)
PLUMBING = re.compile(r"(defaults|hydra)\b.*|.*\b_target_|(size|model\.\w+)\.name")
# The methods that are public, beside calling a module.
METHODS = {
    "Classifier": "fit predict predict_proba decision_function",
    "Regressor": "fit predict",
    "Decoder": "predict stream calibrate adapt update without_guard summary cautions save export",
    "Method": "on_scalp",
    "Pipeline": "prepare",
    "OnlineRidge": "partial_fit fit",
}
METHODS |= dict.fromkeys(("FilterBank", "LearnableFilterBank"), "stream gain")
METHODS |= dict.fromkeys(("Reservoir", "DeepReservoir", "NVAR"), "forward")
FITTED = ("DelayEmbedding", "CSP", "Ensemble", "ErrorCorrection", "KernelRidge", "Ridge")
METHODS |= dict.fromkeys(FITTED, "fit")


class Setting(NamedTuple):
    default: str
    meaning: str


def settings_in(name: str) -> dict[str, Setting]:
    """Those of a config file and of the files that it builds on, each with the comment above it."""
    text, group = (CONF / f"{name}.yaml").read_text("utf-8"), name.rpartition("/")[0]
    table: dict[str, Setting] = {}
    for entry in yaml.safe_load(text).get("defaults", []) if group else []:
        choices = entry.items() if isinstance(entry, dict) else [(group, entry)]
        for entry_group, choice in choices:
            path = f"{entry_group.removeprefix('override /')}/{choice}"
            if choice not in (None, "_self_") and path not in COMMON:
                table |= settings_in(path)
    prefix, keys, comment = [] if group in ("", "experiment") else group.split("/"), list[str](), ""
    for line in text.splitlines():
        if line.lstrip().startswith("# ") and "@package" not in line:
            comment += line.strip()[1:]
        elif match := re.fullmatch(r"( *)(\w+): ?(.*)", line):
            keys[len(match[1]) // 2 :] = [match[2]]
            if match[3] and not PLUMBING.fullmatch(key := ".".join(prefix + keys)):
                table[key] = Setting(match[3], comment.strip())
            comment = ""
    if "split.name" in table:
        split = table.pop("split.name").default
        table = {"split": Setting(split, "Which data is [held out](evaluation.md#splits).")} | table
    return table


def sections() -> dict[str, dict[str, Setting]]:
    common = {key: setting for name in COMMON for key, setting in settings_in(name).items()}
    of_card = {f"data.{name}" for name in (*Card.__dataclass_fields__, "preset")}
    tables = {
        "Every experiment": {key: setting for key, setting in common.items() if key not in of_card}
    }
    for path in sorted(CONF.glob("experiment/*.yaml")):
        tables[path.stem] = settings_in(f"experiment/{path.stem}")
    tables["model=pipeline"] = shared = settings_in("model/pipeline")
    tables["pretrain"] = {
        k: setting for k, setting in tables["pretrain"].items() if shared.get(k) != setting
    }
    for path in sorted(CONF.glob("model/*/*.yaml")):
        group = f"model/{path.parent.name}"
        tables[f"{group}={path.stem}"] = settings_in(f"{group}/{path.stem}")
    return {title: table for title, table in tables.items() if table}


def settings() -> Iterator[str]:
    for title, table in sections().items():
        yield f"\n## {title}\n\n| Key | Default | Range | Meaning |\n|---|---|---|---|"
        for key, setting in table.items():
            is_switch = setting.default in ("true", "false") or key == "seed"
            bounds = "" if is_switch else ranges().get(key, "")
            yield f"| `{key}` | `{setting.default}` | {bounds} | {setting.meaning} |"


def commands() -> Iterator[str]:
    for name in COMMANDS:
        if file := {"train": "config", "simulate": "simulate"}.get(name):
            config = yaml.safe_load((CONF / f"{file}.yaml").read_text("utf-8"))
            text = config["hydra"]["help"]["template"].partition("The choices")[0]
        else:
            text = ast.get_docstring(_parsed(f"earnet/{name}.py"))
        summary, _, usage = text.strip().partition("\n\n")
        yield f"\n## earnet {name}\n\n{summary}\n\n```text\n{usage}\n```"


def signature(name: str, function: Callable[..., Any]) -> str:
    """Return the call with its defaults. Annotations are left out: their text varies by version."""
    if isinstance(function, type) and issubclass(function, Exception):
        return f"class {name}({function.__bases__[0].__name__})"
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    call = f"{name}{inspect.Signature(parameters)}".replace("<factory>", "...")
    call = re.sub(r"<function (\w+) at \w+>", r"\1", call)  # its address differs on each run
    return textwrap.fill(call, 100, subsequent_indent="    ")


def docstring(function: Callable[..., Any]) -> Iterator[str]:
    """Yield the paragraphs of a Google-style docstring as Markdown."""
    summary, *parts = DOCSTRING_SECTION.split(inspect.getdoc(function) or "")
    yield summary.strip()
    for title, indented in zip(parts[::2], parts[1::2], strict=True):
        body = textwrap.dedent(indented).strip()
        if title == "Examples":
            yield f"```pycon\n{body}\n```"
            continue
        body = re.sub(r"\n +", " ", body)
        if title != "Returns":
            body = re.sub(r"^([*\w]+): ", r"- `\1`: ", body, flags=re.M)
        yield f"**{'Arguments' if title == 'Args' else title}**\n\n{body}"


def describe(heading: str, name: str, function: Callable[..., Any]) -> str:
    call = f"```python\n{signature(name, function)}\n```"
    return "\n\n".join([f"\n{heading} {name}", call, *docstring(function)])


def api() -> Iterator[str]:
    for package in map(importlib.import_module, PACKAGES):
        yield f"\n## {package.__name__}"
        for name in package.__all__:
            public = getattr(package, name)
            yield describe("###", name, public)
            for method in METHODS.get(name, "").split():
                yield describe("####", f"{name}.{method}", getattr(public, method))


def references() -> Iterator[str]:
    for name, (title, doi) in WORKS.items():
        link = f" [doi:{doi}](https://doi.org/{doi})" * bool(doi)
        yield f"- **{name.rstrip('.')}.** {title}.{link}"


def _parsed(path: str) -> ast.Module:
    return ast.parse((ROOT / path).read_text("utf-8"))


def stale_pages() -> dict[Path, str]:
    """Return the right text of each page whose generated part is out of date."""
    parts = {generate.__name__: generate for generate in (settings, commands, api, references)}

    def fill(match: re.Match[str]) -> str:
        start, name, end = match.groups()
        return "\n\n".join([start.strip(), "\n".join(parts[name]()).strip(), end])

    stale = {}
    for page in sorted(ROOT.glob("docs/*.md")):
        text = page.read_text("utf-8")
        if (current := GENERATED.sub(fill, text)) != text:
            stale[page] = current
    return stale


def main() -> None:
    for page, text in stale_pages().items():
        page.write_text(text, "utf-8", newline="\n")
        print(f"Wrote {page.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
