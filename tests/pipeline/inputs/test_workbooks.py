"""Workbooks give the tests that their users see, or name what stands in the way."""

import datetime
import zipfile
from fractions import Fraction

import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula
from openpyxl.worksheet.table import Table
from support import DATA

from ssclass import pipeline
from ssclass.schemas import InputError, Instance

HEADER = ["name", "cost", "probability"]
TESTS = [["swab", 12, 0.15], ["scan", 300, 0.2], ["interview", 40, 0.1], ["panel", 85, 0.25]]
NAMES, COSTS, PROBS = zip(*TESTS, strict=True)
TRUTH = Instance(name="t", names=NAMES, costs=COSTS, probs=PROBS, cuts=[1])


def sheet_of(*rows):
    sheet = openpyxl.Workbook().active
    for row in rows:
        sheet.append(row)
    return sheet


@pytest.fixture
def sheet():
    return sheet_of(HEADER, *TESTS)


@pytest.fixture
def read(tmp_path):
    """Saves a sheet's workbook, makes the given replacements in its XML, and reads it."""

    def read(sheet, replacements=()):
        sheet.parent.save(tmp_path / "saved.xlsx")
        with (
            zipfile.ZipFile(tmp_path / "saved.xlsx") as saved,
            zipfile.ZipFile(tmp_path / "t.xlsx", "w") as edited,
        ):
            for name in saved.namelist():
                xml = saved.read(name).decode().replace("<v></v>", "<v />")
                for old, new in replacements:
                    xml = xml.replace(old, new)
                edited.writestr(name, xml)
        return pipeline.load_instances(tmp_path / "t.xlsx", cuts=[1])[0]

    return read


def test_a_workbook_without_formulas_is_read_without_a_word(sheet, read, caplog):
    assert read(sheet) == TRUTH
    assert not caplog.messages


def test_formulas_that_libreoffice_calculated_are_read_even_if_zero(caplog):
    (instance,) = pipeline.load_instances(DATA / "slips/calculated-formulas.xlsx", cuts=[1])
    assert instance.costs == (*COSTS, 0)
    assert instance.probs == (*TRUTH.probs, Fraction(1, 2))
    assert len(caplog.messages) == 1
    assert "'Keskiarvo', is left out" in caplog.text


def test_the_placeholder_of_a_formula_is_refused():
    with pytest.raises(InputError, match=r"row 3, 'cost': the formula '=50\*6' was never calc"):
        pipeline.load_instances(DATA / "slips/placeholder-formulas.xlsx", cuts=[1])


def test_a_row_of_formulas_without_values_is_named(sheet, read):
    sheet.append(["=A2", "=B2", "=C2"])
    with pytest.raises(InputError, match=r"row 6, 'cost': the formula '=B2' was never calculated"):
        read(sheet)


def test_an_array_formula_without_values_is_named(sheet, read):
    sheet["A6"] = ArrayFormula("A6:C6", "=A2:C2")
    with pytest.raises(InputError, match=r"row 6, 'cost': the formula .* never calculated"):
        read(sheet)


def test_a_header_of_formulas_without_values_is_named(read):
    with pytest.raises(InputError, match="formulas that were never calculated"):
        read(sheet_of(["=X1", "=Y1", "=Z1"], *TESTS))


def test_formulas_outside_the_tests_need_no_values(sheet, read):
    sheet["E2"] = "=B2*2"
    sheet.append(["Total", "=SUM(B2:B5)"])
    sheet.append(["Average", "=AVERAGE(B2:B5)", "=AVERAGE(C2:C5)"])
    assert read(sheet) == TRUTH


def test_a_saved_value_that_is_due_for_recalculation_gets_a_warning(sheet, read, caplog):
    sheet["B3"] = "=50*6"
    assert read(sheet, [("<v />", "<v>300</v>")]) == TRUTH
    assert "formulas in row 3 are used" in caplog.text


def test_placeholders_that_were_saved_again_get_a_warning(sheet, read, caplog):
    sheet["B3"] = "=50*6"
    assert read(sheet, [("<v />", "<v>0</v>"), ('fullCalcOnLoad="1"', "")]).costs[1] == 0
    assert "may never have been calculated" in caplog.text


def test_a_totals_row_is_left_out_whatever_it_holds(sheet, read, caplog):
    assert pipeline.load_instances(DATA / "slips/totals-row.xlsx", cuts=[1])[0].names == NAMES
    sheet.append(["Tulos", 7, 0.9])
    sheet.add_table(Table(displayName="Tests", ref="A1:C6", totalsRowCount=1))
    assert read(sheet) == TRUTH
    assert "Row 6, 'Tulos', is left out: it is the totals row" in caplog.text


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("1.200 €", "can be read in two ways"),
        ("1,200", "can be read in two ways"),
        ("#DIV/0!", "is an error"),
        (True, "TRUE is a truth value"),
        (datetime.date(2026, 1, 2), "is a date or a time"),
        (datetime.time(1, 30), "is a date or a time"),
    ],
)
def test_what_is_no_clear_number_is_refused(sheet, read, value, message):
    sheet["B3"] = value
    with pytest.raises(InputError, match=f"row 3, 'cost': .*{message}"):
        read(sheet)


def test_text_settles_other_text_but_no_stored_number(sheet, read):
    sheet["B2"] = 1.234
    sheet["B3"] = "1.200 €"
    sheet["B4"] = "40,50 €"
    assert read(sheet).costs == (Fraction("1.234"), 1200, Fraction("40.5"), 85)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("#,##0.00 [$€-407]", "[$$-409]#,##0.00"),
        ('0.00 "€"', "$0.00"),
        (r"\£0", "0 [$CHF]"),
        ('_("$"* #,##0.00_);_("$"* (#,##0.00);_(@_)', r"_-* #,##0\ [$€-1]_-;\-* #,##0\ [$€-1]_-"),
        ("[$$-409]0", "[$$-C09]0"),
        ("[$$-en-CA]0", '"USD" 0'),
        ('0 "Kč"', '0 "Ft"'),
        ('0 "min"', '0 "h"'),
    ],
)
def test_costs_in_two_currencies_are_refused(sheet, read, first, second):
    sheet["B2"].number_format = first
    sheet["B3"].number_format = second
    with pytest.raises(InputError, match=r"row 3.*is not in the currency.*in row 2"):
        read(sheet)


@pytest.mark.parametrize(
    "formats",
    [
        ["0 [$€-407]", "[$€-40C] 0", '0 "EUR"', "General"],
        ["[$$-409]0", "$0;[Red]($0)", "[$USD] 0", "[$-407]0.00E+00"],
        ["£0", r"_-* #,##0\ _€_-", '#,##0,"k"', "# ?/?"],
    ],
)
def test_one_currency_may_have_several_formats(sheet, read, formats):
    for cell, number_format in zip(sheet["B"][1:], formats, strict=True):
        cell.number_format = number_format
    assert read(sheet) == TRUTH


def test_a_typed_currency_is_compared_with_a_formatted_one(sheet, read):
    sheet["B2"].number_format = "0 [$€-407]"
    sheet["B3"] = "$300"
    with pytest.raises(InputError, match="is not in the currency"):
        read(sheet)


def test_what_is_hidden_counts_with_a_notice(sheet, read, caplog):
    sheet.row_dimensions[3].hidden = True
    sheet.row_dimensions[5].hidden = True
    sheet.column_dimensions.group("B", "C", hidden=True)
    sheet.parent.copy_worksheet(sheet).sheet_state = "veryHidden"
    assert read(sheet).costs == COSTS
    assert "hidden or filtered out count as tests: rows 3 and 5" in caplog.text
    assert "the column 'probability' is hidden" in caplog.text
    assert "The sheet 'Sheet Copy' is hidden" in caplog.text


def test_remarks_beside_the_table_do_no_harm(sheet, read, caplog):
    sheet["E2"] = "ask the lab"
    sheet["E9"] = "prices of May"
    sheet["G1"] = "a long remark"
    sheet.merge_cells("G1:H4")
    assert read(sheet) == TRUTH
    assert not caplog.messages


def test_numbers_beside_the_table_get_a_notice(sheet, read, caplog):
    sheet["E2"] = 3
    assert read(sheet) == TRUTH
    assert "The column E holds numbers" in caplog.text


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([["name", "Data"], [None, "cost", "probability"], *TESTS], "A1:A2 B1:C1"),
        ([HEADER, [], *TESTS], "A1:A2 B1:B2 C1:C2"),
        ([["name", "cost", "Outcome"], [None, None, "probability"], *TESTS], "A1:A2 B1:B2"),
        ([HEADER, ["Laboratory"], *TESTS, ["Source: our clinic"]], "A2:C2 A7:C7"),
        (
            [["name", "cost", None, "p"], *([name, "$", cost, p] for name, cost, p in TESTS)],
            "B1:C1",
        ),
        (
            [HEADER, [None, None, "no", "yes"], *([name, c, 1 - p, p] for name, c, p in TESTS)],
            "A1:A2 B1:B2 C1:D1",
        ),
    ],
)
def test_merged_headings_are_read(read, rows, merged):
    sheet = sheet_of(*rows)
    for cells in merged.split():
        sheet.merge_cells(cells)
    assert read(sheet) == TRUTH


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([["name", "cost", None, "p"], ["a", 1, 2, 0.5]], "B1:C1"),
        ([["name", "cost", None, "p"], [None, "low", "high"], ["a", 1, 2, 0.5]], "B1:C1"),
        ([HEADER, *TESTS], "B2:B3"),
    ],
)
def test_merged_cells_that_leave_a_number_unclear_are_named(read, rows, merged):
    sheet = sheet_of(*rows)
    sheet.merge_cells(merged)
    with pytest.raises(InputError, match="merged"):
        read(sheet)


def test_a_huge_merged_range_is_refused_before_it_is_spelt_out(sheet, read):
    sheet.merge_cells("E1:F2")
    with pytest.raises(InputError, match="keep only the table"):
        read(sheet, [('ref="E1:F2"', 'ref="E1:XFD1048576"')])


def test_strict_open_xml_is_read(sheet, read):
    usual = "http://schemas.openxmlformats.org/"
    strict = "http://purl.oclc.org/ooxml/"
    parts = ["spreadsheetml/2006/main", "officeDocument/2006/relationships"]
    replacements = [(usual + part, strict + part.replace("2006/", "")) for part in parts]
    assert read(sheet, replacements) == TRUTH


def test_csv_that_was_pasted_into_one_column_is_read(read):
    lines = [[";".join(map(str, row))] for row in (HEADER, *TESTS)]
    assert read(sheet_of(*lines)) == TRUTH


def test_excels_escapes_are_read(tmp_path):
    header = ["name", "cost_x000D_\n(EUR)", "probability_x000D_\n"]
    sheet_of(header, *([f"{name}_x000D_", *rest] for name, *rest in TESTS)).parent.save(
        tmp_path / "t.xlsx"
    )
    assert pipeline.load_instances(tmp_path / "t.xlsx", cuts=[1]) == [TRUTH]


@pytest.mark.parametrize(("stream", "words"), [("EncryptedPackage", "password"), ("Book", "old")])
def test_an_encrypted_workbook_is_told_from_an_old_one(stream, words, tmp_path):
    (tmp_path / "t.xlsx").write_bytes(b"\xd0\xcf\x11\xe0" + stream.encode("utf-16-le"))
    with pytest.raises(InputError, match=words):
        pipeline.load_instances(tmp_path / "t.xlsx", cuts=[1])


@pytest.mark.parametrize("has_row_names", [True, False])
@pytest.mark.parametrize("separator", " ,;\t")
def test_what_r_writes_is_read(separator, has_row_names, tmp_path):
    lines = [[f'"{heading}"' for heading in HEADER]]
    for number, (name, cost, prob) in enumerate(TESTS, start=1):
        lines.append([f'"{number}"'] * has_row_names + [f'"{name}"', str(cost), str(prob)])
    (tmp_path / "t.txt").write_text("".join(separator.join(line) + "\n" for line in lines))
    assert pipeline.load_instances(tmp_path / "t.txt", cuts=[1]) == [TRUTH]
