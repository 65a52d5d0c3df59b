"""Reads the settings. Flags beat `STREAMFIT_*` variables, which beat the TOML file."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from streamfit.errors import StreamfitError
from streamfit.phrases import suggestion
from streamfit.settings.model import Settings

Key = tuple[str, ...]

_TABLES_ONLY = {"shapes", "symbols", "alerts", "notify", "feeds"}
# Kubernetes and Docker links set these for any service that is called streamfit.
_FOREIGN = re.compile(r"STREAMFIT_(\w+_)?(SERVICE_(HOST|PORT)\w*|PORT(_\d+_\w+)?)")


def load(
    config: Path | None = None,
    flags: Mapping[str, Any] | None = None,
    environ: Mapping[str, str] = os.environ,
) -> Settings:
    """Raises a `StreamfitError` that lists each wrong setting, and where it was set."""
    if config is None and environ.get("STREAMFIT_CONFIG"):
        config = Path(environ["STREAMFIT_CONFIG"])
    values = _read_toml(config) if config else {}
    origins: dict[Key, str] = {}
    given = [
        ((name,), value, "--" + name.replace("_", "-").replace("windows", "window"))
        for name, value in (flags or {}).items()
        if value not in (None, ())
    ]
    for key, value, origin in [*_from_environment(environ), *given]:
        table = values if len(key) == 1 else values.setdefault(key[0], {})
        if isinstance(table, dict):
            table[key[-1]] = value
            # A secret and its file are one setting, so the stronger source decides between them.
            twin = key[-1].removesuffix("_file") if "_file" in key[-1] else f"{key[-1]}_file"
            if (*key[:-1], twin) not in origins:
                table.pop(twin, None)
            origins[key] = origin
    try:
        return Settings.model_validate(values)
    except ValidationError as invalid:
        errors = invalid.errors()
        # A list whose only item is wrong is reported as too short as well.
        causes = [error for error in errors if error["type"] != "too_short"] or errors
        lines = {_explain(error, origins, config): None for error in causes}
        raise StreamfitError("\n".join(lines)) from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise StreamfitError(f"cannot read the settings file {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise StreamfitError(f"{path} is not UTF-8 at line {line}; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise StreamfitError(f"{path} is not valid TOML: {error}") from None


def _from_environment(environ: Mapping[str, str]) -> list[tuple[Key, Any, str]]:
    known = {
        "STREAMFIT_" + "_".join(key).upper(): (key, annotation)
        for key, annotation in _leaves(Settings).items()
        if key[0] not in _TABLES_ONLY
    }
    known["STREAMFIT_WINDOW"] = known["STREAMFIT_WINDOWS"]  # as the flag is spelt
    found: list[tuple[Key, Any, str]] = []
    for name, text in sorted(environ.items()):
        if not name.startswith("STREAMFIT_") or name == "STREAMFIT_CONFIG" or not text:
            continue
        if name in known:
            key, annotation = known[name]
            listed = get_origin(annotation) is tuple
            found.append((key, re.findall(r"[^\s,\[\]\"]+", text) if listed else text, name))
        elif not _FOREIGN.fullmatch(name):
            endings = [each.removeprefix("STREAMFIT_") for each in [*known, "CONFIG"]]
            hint = suggestion(name.removeprefix("STREAMFIT_"), endings)
            raise StreamfitError(
                f"unknown setting {name}{hint.replace('mean ', 'mean STREAMFIT_')}"
            )
    return found


def _leaves(model: type[BaseModel]) -> dict[Key, Any]:
    """The type of each setting, by its table and name."""
    leaves: dict[Key, Any] = {}
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            leaves |= {(name, *key): each for key, each in _leaves(type(field.default)).items()}
        else:
            leaves[(name,)] = field.annotation
    return leaves


def _explain(error: ErrorDetails, origins: dict[Key, str], config: Path | None) -> str:
    """One line that names the wrong setting, where it was set, and what is wrong with it."""
    model: type[BaseModel] | None = Settings
    owner: type[BaseModel] = Settings
    path = ""
    for part in error["loc"]:
        if model is None:
            break
        if isinstance(part, int):
            path += f"[{part + 1}]"
            continue
        path, owner = f"{path}.{part}".lstrip("."), model
        if part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation)
    key = tuple(path.split("."))
    origin = origins.get(key) or (str(config) if config and path else None)
    where = f" (from {origin})" if origin else ""
    if error["type"] == "extra_forbidden":
        return f"unknown setting {path}{where}{_nearest(key[-1], owner)}"
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return f"{path}{where}: {message}" if path else message


def _nearest(wrong: str, owner: type[BaseModel]) -> str:
    """A hint for an unknown key: a name spelt alike in its table, or the table it belongs in."""
    homes = [key for key in _leaves(Settings) if key[-1] == wrong]
    hint = suggestion(wrong, list(owner.model_fields))
    if not homes or (hint and owner is not Settings):
        return hint
    place = f"under [{homes[0][0]}]" if len(homes[0]) > 1 else "at the top, before any [table]"
    return f"; it belongs {place}"


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
