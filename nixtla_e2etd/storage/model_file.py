"""The saved model: options and inputs, which last, and the fit's state, which need not."""

import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputTypeError
from ..core.notices import notify
from ..core.settings import Settings
from ..frames.calendars.frequency import parse_step
from ..frames.inputs import InputLayout, Inputs, OtherFrames
from ..frames.ledger import Ledger
from ..members.added.choose import as_listed, check_members, make_members
from ..pipeline.log import Log
from ..pipeline.records import FitState
from .archive import Archive, RefusedError, open_archive, write_archive
from .inputs import read_inputs, write_inputs
from .libraries import needing
from .options import arguments_of, decode, encode, encode_model
from .revisions import Revisions
from .state import StateReader, StateWriter, UnstorableError, source_digest

FORMAT, FORMAT_VERSION = "nixtla-e2etd model", 2
_MODEL, _STATE = "model.json", "state/state.json"
COMMAND_LINE = "command_line"  # the key of the attachment, and the folder of its arrays
_PACKAGE = "nixtla-e2etd"

LayoutOf = Callable[
    [dict[str, Any], dict[str, str]], InputLayout
]  # of the options and column names


class Attachment(NamedTuple):
    """What the command line keeps in the file. The library hands it on unread."""

    document: Any
    arrays: dict[str, np.ndarray]


class Saved(NamedTuple):
    """A file's contents.

    Attributes:
        options: The forecaster's arguments.
        layout: What they say of the frames.
        ledger: `df`.
        frames: The others.
        state: What was learned, and its log; None if other code wrote the file.
        version: That of the package that did.
        attachment: If it has one.
        path: Where it was read.
        revisions: Its state then.
    """

    options: dict[str, Any]
    layout: InputLayout
    ledger: Ledger
    frames: OtherFrames
    state: tuple[FitState, Log] | None
    version: str
    attachment: Attachment | None
    path: Path
    revisions: Revisions


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"`path` must be the name of a file; got {type(path).__name__}.")
    return Path(path).expanduser()


def _code(has_outside_model: bool) -> str:
    """What must be the same for a state to be read."""
    outside = sys.modules.get("statsforecast") if has_outside_model else None
    return source_digest() + (f" statsforecast {outside.__version__}" if outside else "")


def _without_upper_models(state: FitState) -> FitState:
    """They are fitted again when the file is loaded."""
    return replace(state, upper=state.upper.for_storage(with_members=False))


def _is_outside(model: Any) -> bool:
    return model is not None and model.get("model") not in (None, "AutoETSX")


def _encode_members(members: Any) -> list[Any]:
    """By name and parameters. A model that would need a pickle goes by its name alone."""
    stored = []
    for member in as_listed(members):
        own: Any = member if isinstance(member, str) else encode_model(member)
        if _is_left_out(own):
            own["models"] = [each.name for each in make_members([member], Settings())]
        stored.append(own)
    return stored


def _is_left_out(stored: Any) -> bool:
    return isinstance(stored, dict) and "other" in stored


def _left_out(members: list[Any]) -> list[str]:
    return [own["other"] for own in members if _is_left_out(own)]


def save(
    path: Any,
    options: Mapping[str, Any],
    inputs: Inputs,
    learned: FitState,
    log: Log,
    version: str,
    attachment: Attachment | None,
    revisions: Revisions,
    overwrite: bool,
) -> None:
    path, arrays = as_path(path), dict[str, np.ndarray]()

    def put(array: np.ndarray) -> str:
        arrays[name := f"inputs/{len(arrays)}.npy"] = np.ascontiguousarray(array)
        return name

    special: dict[str, Any] = {"model": encode_model(options["model"]), "reconciler": None}
    special["members"] = _encode_members(options["members"])
    if (reconciler := options["reconciler"]) is not None:
        from ..reconciler import E2ETopDown

        arguments = arguments_of(reconciler, E2ETopDown)
        special["reconciler"] = {k: encode(v) for k, v in arguments.items()}
    if kinds := _left_out(special["members"]):
        notify(
            f"A model file holds no code, so it cannot hold the members {kinds}. All else is "
            "saved, with their weights. To open it, pass all the members again: "
            "`load(path, members=[...])`."
        )
    if _is_left_out(special["model"]):
        learned = _without_upper_models(learned)
    try:
        state = (writer := StateWriter()).write((learned, log))
    except UnstorableError:
        state = (writer := StateWriter()).write((_without_upper_models(learned), log))
    # Without what format 2 added, the file is one that older releases read in full. They pass
    # over its returns, which they would clip in any case.
    stored = write_inputs(inputs, put)
    unused = {"stockout_col": options["stockout_col"] is None, "members": not special["members"]}
    unused |= {name: not options[name] for name in ("signs", "value_col")}
    options = {name: value for name, value in options.items() if not unused.get(name)}
    is_new = {"stockouts", "incidents_df", "forecasts", "members", "signs", "value_col"} & {
        *stored,
        *options,
    }
    model = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION if is_new else 1,
        "package_version": version,
        "code": _code(_is_outside(special["model"])),
        "options": {k: special[k] if k in special else encode(v) for k, v in options.items()},
        "inputs": stored,
    }
    if attachment is not None:
        model[COMMAND_LINE] = attachment.document
        arrays |= attachment.arrays
    pools = writer.arrays()
    arrays |= {f"state/{name}.npy": pool for name, pool in pools.items()}
    documents = {
        _MODEL: model,
        _STATE: {"pools": list(pools), "nodes": writer.nodes, "state": state},
    }
    write_archive(path, documents, arrays, revisions, overwrite)


def _read_options(document: dict[str, Any], model: Any, members: Any, path: Path) -> dict[str, Any]:
    stored, saved_with = document["options"], document["code"].partition(" statsforecast ")[2]
    special = "model", "reconciler", "members"
    options = {k: decode(v) for k, v in stored.items() if k not in special}
    if members is None and (kinds := _left_out(stored.get("members", []))):
        raise RefusedError(
            f"The members of {path} included {kinds}, which a file cannot hold. Pass them all "
            "again, from Python: `load(path, members=[...])`. With `members=[]` it does without."
        )
    options["members"] = decode(stored.get("members"), saved_with) if members is None else members
    options["reconciler"] = None
    if stored["reconciler"] is not None:
        from ..reconciler import E2ETopDown

        arguments = {k: decode(v) for k, v in stored["reconciler"].items()}
        with needing(_PACKAGE, "an option"):
            options["reconciler"] = E2ETopDown(**arguments)
    if model is None and _is_left_out(stored["model"]):
        raise RefusedError(
            f"The upper model of {path} was a {stored['model']['other']}, which a file cannot "
            "hold. Pass it again: `load(path, model=...)`."
        )
    return options | {"model": decode(stored["model"], saved_with) if model is None else model}


def _read_layout(
    options: dict[str, Any], columns: dict[str, str], layout_of: LayoutOf
) -> InputLayout:
    """The options passed these checks once, so a failure shows which library has changed."""
    if (freq := options["freq"]) is not None:
        with needing("pandas", f"the frequency {freq!r}"):
            parse_step(freq)
    options = options | {"model": None, "members": None}  # they may be the caller's
    with needing(_PACKAGE, "an option"):
        layout_of(options | {"holidays": None}, columns)
    with needing("holidays", "a place"):
        return layout_of(options, columns)


def _read_state(archive: Archive) -> tuple[FitState, Log]:
    stored = archive.document(_STATE)
    pools = {name: archive.array(f"state/{name}.npy") for name in stored["pools"]}
    learned, log = StateReader(stored["nodes"], pools).read(stored["state"])
    return learned, log


def _read_attachment(stored: dict[str, Any], archive: Archive) -> Attachment | None:
    if COMMAND_LINE not in stored:
        return None
    names = [name for name in archive.file.namelist() if name.startswith(f"{COMMAND_LINE}/")]
    return Attachment(stored[COMMAND_LINE], {name: archive.array(name) for name in names})


def load(path: Any, model: Any, members: Any, layout_of: LayoutOf) -> Saved:
    check_members(members)
    revisions = Revisions.of_file(path := as_path(path))
    with open_archive(path, _MODEL) as archive:
        stored = archive.document(_MODEL)
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise RefusedError(f"{path} is not a model file that `save` wrote.")
        if stored["format_version"] > FORMAT_VERSION:
            raise RefusedError(
                f"{path} was saved by a newer release, {stored['package_version']}, in format "
                f"version {stored['format_version']}. This one reads up to {FORMAT_VERSION}: "
                "upgrade nixtla-e2etd."
            )
        options, held = _read_options(stored, model, members, path), stored["options"]["model"]
        layout = _read_layout(options, stored["inputs"]["columns"], layout_of)
        ledger, frames = read_inputs(stored["inputs"], layout, archive.array)
        is_same = stored["code"] == _code(_is_outside(held)) and held == encode_model(
            options["model"]
        )
        is_same &= stored["options"].get("members", []) == _encode_members(options["members"])
        state = _read_state(archive) if is_same else None
        version, attachment = str(stored["package_version"]), _read_attachment(stored, archive)
        return Saved(options, layout, ledger, frames, state, version, attachment, path, revisions)
