"""What tells people and catalogues about a release: its data card, citation and data package."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import polars as pl
import pyarrow as pa
import yaml
from packaging.licenses import InvalidLicenseExpression, canonicalize_license_expression

from ssclass.pipeline.display import formats
from ssclass.pipeline.display.messages import log, origin_sentences
from ssclass.pipeline.storage.releases import Release
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.stored.release import SUMMARIES
from ssclass.schemas.stored.results import RESULTS
from ssclass.schemas.stored.tallies import TALLIES

# A data package's name for a type, by Arrow's.
_FIELD_TYPES = {
    "string": "string",
    "double": "number",
    "bool": "boolean",
    "int32": "integer",
    "int64": "integer",
}
# Hugging Face has names of its own for a few licences, and SPDX's in lower case for the usual ones.
_HUB_LICENSES = {"odbl-1.0": "odbl", "odc-by-1.0": "odc-by", "pddl-1.0": "pddl"}
_USUAL_LICENSES = re.compile(
    r"cc0-1\.0|cc-by(-nc)?(-sa|-nd)?-4\.0|mit|apache-2\.0|bsd-[23]-clause|unlicense"
)
_MARKUP = re.compile(
    r"[\\`*\[\]<>&|$#{}]"
    r"|(?<![^\W_])_|_(?![^\W_])"  # an underscore that is not inside a word
    r"|~(?=.*~)"  # a tilde that a later one could close
    r"|:(?=//)"  # the colon of a web address
)
_INTRODUCTION = (
    "Each of n independent tests has a cost and a probability of coming out 1. A strategy pays "
    "for tests until it knows which interval, or class, holds their score. Its ratio is "
    "its expected cost over a baseline's. `report.html` shows the results, and `study.toml` "
    "defines the instances."
)
_HOW_TO_CHECK = """\
```sh
sha256sum -c SHA256SUMS   # the files
ssclass verify .          # the numbers too, from the seed
```"""


@dataclass(frozen=True)
class Credits:
    """A release's title, its authors, and its licence as an SPDX identifier."""

    title: str
    authors: tuple[str, ...]
    license: str | None

    @classmethod
    def checked(cls, title: str, authors: Iterable[str], license: str | None) -> "Credits":
        """Tidies what a user gave, and refuses an empty name or an unknown licence."""
        names = [" ".join(author.split()) for author in authors]
        names = list(dict.fromkeys(names))  # without repeats
        if not title.strip() or not all(name.strip(", ") for name in names):
            raise InputError("a title or an author is empty; give a name, or leave it out")
        for name in names:
            if re.fullmatch(r"\S+ .*, ?\S+ .*", name):  # several words on both sides of a comma
                log.warning(f"{quote(name)} is taken as one person; repeat --author for several.")
        if license is not None:
            license = _spdx_identifier(license)
        return cls(title, tuple(names), license)


def _spdx_identifier(license: str) -> str:
    """Returns SPDX's spelling of one licence. An expression or a LicenseRef is refused."""
    if re.fullmatch(r"(?i)(?!licenseref)[\w.-]+", license):
        with suppress(InvalidLicenseExpression):
            return canonicalize_license_expression(license)
    raise InputError(
        f"license {quote(license)} is not an SPDX identifier; write one like CC-BY-4.0"
    )


def _hub_license(license: str) -> str | None:
    """Returns Hugging Face's name for a licence, or None if it is not a well-known one."""
    name = license.lower()
    if _USUAL_LICENSES.fullmatch(name):
        return name
    return _HUB_LICENSES.get(name)


def _abstract(release: Release) -> str:
    version = release.manifest.versions.get("ssclass")
    return (
        f"Expected costs of strategies for Stochastic Score Classification on "
        f"{release.plan.total:,} instances, computed with ssclass {version}."
    )


def _main_table(release: Release) -> tuple[str, pa.Schema]:
    """Returns the name and the schema of the table that holds the release's costs."""
    if release.plan.has_rows:
        return "results", release.plan.algorithms.result_columns
    return "tallies", TALLIES


def _description(column: pa.Field) -> str:
    about: bytes = column.metadata[b"about"]
    return about.decode()


class _Dumper(yaml.SafeDumper):
    def represent_text(self, value: str) -> yaml.ScalarNode:
        """Quotes all but plain words, since versions of YAML disagree on what a bare 1e3 is."""
        style = None if re.fullmatch(r"[A-Za-z][\w .,*-]+", value) else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", value, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def _yaml(fields: dict[str, Any]) -> str:
    return yaml.dump(fields, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=10**6)


def citation(release: Release, credits: Credits) -> str:
    """Returns the text of CITATION.cff."""
    fields: dict[str, Any] = {
        "cff-version": "1.2.0",
        "message": "If you use this data, please cite it as below.",
        "type": "dataset",
        "title": credits.title,
        "abstract": _abstract(release),
        "authors": [_cited_author(author) for author in credits.authors],
    }
    if credits.license:
        # The format knows only an old list of SPDX's names, so any but the well-known gets a link.
        if _hub_license(credits.license) is None:
            fields["license-url"] = f"https://spdx.org/licenses/{credits.license}.html"
        else:
            fields["license"] = credits.license
    references = [
        {"type": "data", "title": origin.title, "authors": list(map(_cited_author, origin.authors))}
        for origin in release.manifest.extends
        if origin.authors  # which the format asks for
    ]
    if references:
        fields["references"] = references
    return _yaml(fields)


def _cited_author(author: str) -> dict[str, str]:
    """Takes "Family, Given" for a person, and anything else for the name of a group."""
    family, _, given = author.partition(",")
    family = family.strip()
    given = given.strip()
    if family and given:
        return {"family-names": family, "given-names": given}
    return {"name": author}


@dataclass(frozen=True)
class _Table:
    columns: Iterable[pa.Field]
    primary_key: list[str]


def data_package(release: Release, credits: Credits, hashes: Mapping[str, str]) -> str:
    """Returns the text of datapackage.json. `hashes` holds each file's SHA-256, by its name.

    Each file is a resource of its own and has no size, because frictionless misreads both lists of
    files and sizes.
    """
    tables = _tables_by_file(release)
    resources = [_resource(file, digest, tables.get(file)) for file, digest in hashes.items()]
    slug = re.sub(r"[^a-z0-9]+", "-", release.plan.name.lower()).strip("-")
    if not slug:
        slug = "study"
    package = {
        "$schema": "https://datapackage.org/profiles/2.0/datapackage.json",
        "name": slug,
        "title": credits.title,
        "description": _abstract(release),
        "contributors": [{"title": author, "roles": ["creator"]} for author in credits.authors],
        "licenses": [{"name": credits.license}] if credits.license else [],
        "sources": [{"title": origin.title} for origin in release.manifest.extends],
        "resources": resources,
    }
    filled = {key: value for key, value in package.items() if value}
    return json.dumps(filled, indent=1) + "\n"


def _tables_by_file(release: Release) -> dict[str, _Table]:
    _, main_schema = _main_table(release)
    if release.plan.has_rows:
        main = _Table(main_schema, ["cell", "instance", "strategy"])
    else:
        main = _Table(main_schema, ["cell", "start"])
    instances = _Table(release.plan.instance_columns, ["cell", "instance"])

    tables = dict.fromkeys(release.manifest.results, main)
    tables.update(dict.fromkeys(release.manifest.instances, instances))
    for file, grouped_by in SUMMARIES.items():
        columns = [RESULTS.field(name) for name in grouped_by]
        columns += release.plan.algorithms.summary_columns
        tables[file] = _Table(columns, [*grouped_by, "strategy", "baseline"])
    return tables


def _resource(file: str, digest: str, table: _Table | None) -> dict[str, Any]:
    extension = file.rpartition(".")[2]
    resource: dict[str, Any] = {"name": file.lower(), "path": file, "format": extension}
    if table is not None:
        fields = [_field(column, extension) for column in table.columns]
        resource["type"] = "table"
        resource["schema"] = {"fields": fields, "primaryKey": table.primary_key}
    resource["hash"] = f"sha256:{digest}"
    return resource


def _field(column: pa.Field, extension: str) -> dict[str, str]:
    list_type = "string" if extension == "csv" else "array"
    field_type = _FIELD_TYPES.get(str(column.type), list_type)
    return {"name": column.name, "type": field_type, "description": _description(column)}


def data_card(release: Release, credits: Credits, summary: pl.DataFrame) -> str:
    """Returns the text of README.md, with the front matter that Hugging Face reads."""
    main_name, main_schema = _main_table(release)
    schemas = {main_name: main_schema}
    if release.manifest.instances:
        schemas["instances"] = release.plan.instance_columns

    blocks = [
        _front_matter(credits, list(schemas)),
        f"# {_escaped(credits.title)}",
        _escaped(_abstract(release)),
        _INTRODUCTION,
    ]
    if credits.authors:
        blocks.append(f"By {_escaped('; '.join(credits.authors))}.")
    if credits.license:
        blocks.append(f"Licence: {credits.license}.")
    blocks += map(_escaped, origin_sentences(release.manifest))

    ratios = [
        {"strategy": row["strategy"], "baseline": row["baseline"], **formats.summary_cells(row)}
        for row in summary.to_dicts()
    ]
    blocks += ["## Ratios", _markdown_table(ratios)]
    blocks += [_escaped(note) for note in formats.summary_notes(summary)]

    for name, schema in schemas.items():
        columns = [{"column": column.name, "meaning": _description(column)} for column in schema]
        blocks += [f"## `{name}-*.parquet`", _markdown_table(columns)]
    blocks += ["## Checking it", _HOW_TO_CHECK]
    if release.manifest.sources:
        names = ", ".join(f"`{name}`" for name in release.manifest.sources)
        blocks.append(
            f"The authors' own functions are in {names}. `ssclass run study.toml` runs that code, "
            "so read it first. `verify` runs a file only if you name it with `--code`."
        )
        if release.manifest.extends:
            blocks.append(
                "That command also needs any functions of the work that this one extends. "
                "`--extend` builds on these rows without them."
            )
    return "\n\n".join(blocks) + "\n"


def _front_matter(credits: Credits, tables: Sequence[str]) -> str:
    fields: dict[str, Any] = {"pretty_name": credits.title, "tags": ["tabular", "ssclass"]}
    if credits.license:
        hub_license = _hub_license(credits.license)
        if hub_license is None:
            fields["license"] = "other"
            fields["license_name"] = credits.license.lower()
        else:
            fields["license"] = hub_license
    fields["configs"] = [
        {"config_name": table, "data_files": f"{table}-*.parquet"} for table in tables
    ]
    return f"---\n{_yaml(fields)}---"


def _escaped(text: object) -> str:
    """Writes Markdown's marks as character references, which no dialect takes for markup."""
    return _MARKUP.sub(lambda mark: f"&#{ord(mark[0])};", formats.printable(text))


def _markdown_table(rows: Sequence[Mapping[str, object]]) -> str:
    """Lays out rows that have the same keys, with the keys as headings."""
    headings = list(rows[0])
    lines = [_markdown_row(headings), _markdown_row(["---"] * len(headings))]
    lines += [_markdown_row(row.values()) for row in rows]
    return "\n".join(lines)


def _markdown_row(cells: Iterable[object]) -> str:
    return "| " + " | ".join(_escaped(cell) for cell in cells) + " |"
