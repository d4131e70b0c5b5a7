"""What tells people and catalogues about a release: its data card, citation and data package."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl
import pyarrow as pa
import yaml
from packaging.licenses import InvalidLicenseExpression, canonicalize_license_expression

from ssclass.pipeline.display import formats
from ssclass.pipeline.display.messages import log
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.release import SUMMARIES, ReleaseManifest, summary_columns
from ssclass.schemas.results import RESULTS, instances_schema, results_schema
from ssclass.schemas.tallies import TALLIES

_TYPES = {"string": "string", "double": "number", "bool": "boolean", "int32": "integer"}
_TYPES |= {"int64": "integer"}
# Hugging Face has names of its own for a few licences, and SPDX's in lower case for the usual ones.
_ON_THE_HUB = {"odbl-1.0": "odbl", "odc-by-1.0": "odc-by", "pddl-1.0": "pddl"}
_USUAL = r"cc0-1\.0|cc-by(-nc)?(-sa|-nd)?-4\.0|mit|apache-2\.0|bsd-[23]-clause|unlicense"


@dataclass(frozen=True)
class Credits:
    title: str
    authors: tuple[str, ...]
    license: str | None

    @classmethod
    def checked(cls, title: str, authors: Iterable[str], license: str | None) -> "Credits":
        authors = tuple(dict.fromkeys(" ".join(author.split()) for author in authors))
        if not title.strip() or not all(author.strip(", ") for author in authors):
            raise InputError("a title or an author is empty; give a name, or leave it out")
        for author in authors:
            if re.fullmatch(r"\S+ .*, ?\S+ .*", author):
                log.warning(f"{quote(author)} is taken as one person; repeat --author for several.")
        try:
            if license is not None and not re.fullmatch(r"(?i)(?!licenseref)[\w.-]+", license):
                raise InvalidLicenseExpression
            return cls(title, authors, license and canonicalize_license_expression(license))
        except InvalidLicenseExpression:
            raise InputError(
                f"license {quote(license)} is not an SPDX identifier; write one like CC-BY-4.0"
            ) from None


def _about(manifest: ReleaseManifest) -> str:
    study = manifest.study
    return (
        f"Expected costs of strategies for Stochastic Score Classification on "
        f"{study.total:,} instances, computed with ssclass {manifest.versions.get('ssclass')}."
    )


class _Dumper(yaml.SafeDumper):
    def text(self, value: str) -> yaml.ScalarNode:
        """Quotes all but plain words, since versions of YAML disagree on what a bare 1e3 is."""
        style = None if re.fullmatch(r"[A-Za-z][\w .,*-]+", value) else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", value, style)


_Dumper.add_representer(str, _Dumper.text)


def _yaml(fields: dict[str, Any]) -> str:
    return yaml.dump(fields, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=10**6)


def citation(manifest: ReleaseManifest, credits: Credits) -> str:
    def person(author: str) -> dict[str, str]:
        family, _, given = (part.strip() for part in author.partition(","))
        return (
            {"family-names": family, "given-names": given} if family and given else {"name": author}
        )

    fields = {
        "cff-version": "1.2.0",
        "message": "If you use this data, please cite it as below.",
        "type": "dataset",
        "title": credits.title,
        "abstract": _about(manifest),
        "authors": [person(author) for author in credits.authors],
    }
    if licence := credits.license:  # the format knows only an old list of SPDX's names
        is_known = re.fullmatch(_USUAL, licence.lower()) or licence.lower() in _ON_THE_HUB
        link = f"https://spdx.org/licenses/{licence}.html"
        fields |= {"license": licence} if is_known else {"license-url": link}
    return _yaml(fields)


def _field(column: pa.Field, is_csv: bool) -> dict[str, str]:
    kind = _TYPES.get(str(column.type), "string" if is_csv else "array")
    return {"name": column.name, "type": kind, "description": column.metadata[b"about"].decode()}


def _main_table(manifest: ReleaseManifest) -> tuple[str, pa.Schema]:
    has_rows = manifest.study.keep == "rows"
    return ("results", results_schema(manifest.algorithms)) if has_rows else ("tallies", TALLIES)


def data_package(manifest: ReleaseManifest, credits: Credits, hashes: Mapping[str, str]) -> str:
    """A resource for each file, and no sizes: frictionless misreads lists of files, and sizes."""
    keys = ["cell", "instance", "strategy"] if manifest.study.keep == "rows" else ["cell", "start"]
    tables = dict.fromkeys(manifest.results, (_main_table(manifest)[1], keys))
    tables |= dict.fromkeys(
        manifest.instances, (instances_schema(manifest.study), ["cell", "instance"])
    )
    for name, by in SUMMARIES.items():
        tables[name] = (
            [*map(RESULTS.field, by), *summary_columns(manifest)],
            [*by, "strategy", "baseline"],
        )
    resources = []
    for name, digest in hashes.items():
        kind = name.rpartition(".")[2]
        resource: dict[str, Any] = {"name": name.lower(), "path": name, "format": kind}
        if name in tables:
            fields = [_field(column, kind == "csv") for column in tables[name][0]]
            resource |= {
                "type": "table",
                "schema": {"fields": fields, "primaryKey": tables[name][1]},
            }
        resources.append(resource | {"hash": f"sha256:{digest}"})
    package = {
        "$schema": "https://datapackage.org/profiles/2.0/datapackage.json",
        "name": re.sub(r"[^a-z0-9]+", "-", manifest.study.name.lower()).strip("-") or "study",
        "title": credits.title,
        "description": _about(manifest),
        "contributors": [{"title": author, "roles": ["creator"]} for author in credits.authors],
        "licenses": [{"name": credits.license}] if credits.license else [],
        "resources": resources,
    }
    return json.dumps({key: value for key, value in package.items() if value}, indent=1) + "\n"


def _markdown(text: object) -> str:
    """As character references, which no dialect takes for markup."""
    marks = r"[\\`*\[\]<>&|$#{}]|(?<![^\W_])_|_(?![^\W_])|~(?=.*~)|:(?=//)"
    return re.sub(marks, lambda m: f"&#{ord(m[0])};", formats.printable(text))


def _table(rows: Iterable[Mapping[str, object]]) -> str:
    first, *rest = rows
    lines = [first, ["---"] * len(first), *(row.values() for row in (first, *rest))]
    return "\n".join("| " + " | ".join(map(_markdown, line)) + " |" for line in lines)


def data_card(manifest: ReleaseManifest, credits: Credits, summary: pl.DataFrame) -> str:
    parts = dict([_main_table(manifest)]) | (
        {"instances": instances_schema(manifest.study)} if manifest.instances else {}
    )
    front: dict[str, Any] = {"pretty_name": credits.title, "tags": ["tabular", "ssclass"]}
    if licence := (credits.license or "").lower():
        known = licence if re.fullmatch(_USUAL, licence) else _ON_THE_HUB.get(licence)
        front |= {"license": known} if known else {"license": "other", "license_name": licence}
    front["configs"] = [{"config_name": name, "data_files": f"{name}-*.parquet"} for name in parts]
    ratios = (
        {key: row[key] for key in ("strategy", "baseline")} | formats.summary_cells(row)
        for row in summary.to_dicts()
    )
    text = [
        f"---\n{_yaml(front)}---",
        f"# {_markdown(credits.title)}",
        _markdown(_about(manifest)),
        "Each of n independent tests has a cost and a probability of coming out 1. A strategy pays "
        "for tests until it knows which interval, or class, holds their score. Its ratio is "
        "its expected cost over a baseline's. `report.html` shows the results, and `study.toml` "
        "defines the instances.",
        *[f"By {_markdown('; '.join(credits.authors))}."] * bool(credits.authors),
        *[f"Licence: {credits.license}."] * bool(credits.license),
        "## Ratios",
        _table(ratios),
        *map(_markdown, formats.summary_notes(summary)),
    ]
    for name, schema in parts.items():
        columns = ({"column": c.name, "meaning": c.metadata[b"about"].decode()} for c in schema)
        text += [f"## `{name}-*.parquet`", _table(columns)]
    text += [
        "## Checking it",
        "```sh\nsha256sum -c SHA256SUMS   # the files\n"
        "ssclass verify .          # the numbers too, from the seed\n```",
    ]
    return "\n\n".join(text) + "\n"
