"""A MkDocs hook that fills in the reference pages from the config, the commands and the code.

A page asks for a part with a line such as `<!-- generated: settings -->`.
"""

import ast
import re
from collections.abc import Iterator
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


def api() -> Iterator[str]:
    for package in PACKAGES:
        yield f"\n## {package}\n"
        body = _parsed(f"{package.replace('.', '/')}/__init__.py").body
        (names,) = (
            node.value
            for node in body
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__"
        )
        for name in ast.literal_eval(names):
            members = METHODS.get(name, "").split() or "false"
            yield f"::: {package}.{name}\n    options:\n      members: {members}\n"


def references() -> Iterator[str]:
    for name, (title, doi) in WORKS.items():
        link = f" [doi:{doi}](https://doi.org/{doi})" * bool(doi)
        yield f"- **{name.rstrip('.')}.** {title}.{link}"


def _parsed(path: str) -> ast.Module:
    return ast.parse((ROOT / path).read_text("utf-8"))


def on_page_markdown(markdown: str, **_: Any) -> str:
    parts = {generate.__name__: generate for generate in (settings, commands, api, references)}
    return re.sub(
        r"<!-- generated: (\w+) -->", lambda match: "\n".join(parts[match[1]]()), markdown
    )
