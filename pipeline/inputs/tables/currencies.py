"""Currencies, as they are typed beside a number or shown by a workbook's number format."""

import locale
import re
import unicodedata
from dataclasses import dataclass

# Each code's sign, and its country where several countries share the sign.
_CODES = {
    "EUR": ("€", ""),
    "GBP": ("£", ""),
    "INR": ("₹", ""),
    "PLN": ("zł", ""),
    "USD": ("$", "US"),
    "CAD": ("$", "CA"),
    "AUD": ("$", "AU"),
    "NZD": ("$", "NZ"),
    "HKD": ("$", "HK"),
    "BRL": ("$", "BR"),
    "JPY": ("¥", "JP"),
    "CNY": ("¥", "CN"),
    "SEK": ("kr", "SE"),
    "NOK": ("kr", "NO"),
    "DKK": ("kr", "DK"),
}
_SHARED_SIGNS = ("$", "¥", "kr")
_SHORT_COUNTRIES = {"A": "AU", "C": "CA", "R": "BR"}
CURRENCY = rf"(?:US|AU?|CA?|NZ|HK|R)?[$£¥€₹₩₽₺₪]|{'|'.join(_CODES)}|CHF|kr\.?|zł"

# In a number format, _x leaves the width of an x blank, and *x fills the cell with it.
_FORMAT_PART = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|[_*].'
    r"|\[\$(?P<sign>[^\]-]*)-?(?P<locale>[^\]]*)\]|\[[^\]]*\]"
    r"|(?i:general|e[-+])|(?P<bare>.)"
)


@dataclass(frozen=True)
class NumberFormat:
    """What a workbook's number format says about the meaning of a number."""

    is_times_100: bool  # it shows 0.35 as 35%
    unit: str  # "%", a currency, other words that it shows, or nothing


def read_number_format(code: str) -> NumberFormat:
    """Reads the part of a format, such as `#,##0.00 [$€-407]`, that shows positive numbers."""
    shown = ""
    placeholders = ""
    for part in _FORMAT_PART.finditer(code):
        if part["bare"] == ";":
            break
        if part["sign"]:
            return NumberFormat(False, _with_country(part["sign"], part["locale"]))
        if part["bare"] and part["bare"] in "0#?.,/@%":
            placeholders += part["bare"]
        else:
            shown += "".join(filter(None, part.group("quoted", "escaped", "bare")))
    shown = unicodedata.normalize("NFKC", shown).strip(" ()+-.,'")
    if "%" in placeholders or "%" in shown:
        return NumberFormat("%" in placeholders, "%")
    if currency := re.search(rf"(?<![A-Za-z])(?:{CURRENCY})(?![a-z])", shown):
        return NumberFormat(False, currency[0])
    if placeholders.endswith(","):  # it shows thousands, so a "k" is no unit of the stored number
        return NumberFormat(False, "")
    return NumberFormat(False, shown)


def _with_country(sign: str, locale_id: str) -> str:
    """Tells dollars apart: the sign $ with the locale C09 or en-AU gives "AU$"."""
    sign = unicodedata.normalize("NFKC", sign).strip(" .")
    if sign not in _SHARED_SIGNS:
        return sign
    if re.fullmatch(r"[0-9A-Fa-f]+", locale_id):
        locale_id = locale.windows_locale.get(int(locale_id, 16) & 0xFFFF, "")
    country = re.search(r"[-_]([A-Z]{2})$", locale_id)
    return country[1] + sign if country else sign


def is_currency(unit: str) -> bool:
    """Tells whether a unit is a currency that is known here."""
    return bool(re.fullmatch(rf"(?:[A-Z]{{2}})?(?:{CURRENCY})", unit))


def _sign_and_country(unit: str) -> tuple[str, str]:
    unit = unit.rstrip(".")
    if unit in _CODES:
        return _CODES[unit]
    if parts := re.fullmatch(r"([A-Z]{1,2})([$¥]|kr)", unit):
        return parts[2], _SHORT_COUNTRIES.get(parts[1], parts[1])
    return unit, ""


def could_be_the_same(unit: str, other_unit: str) -> bool:
    """Tells whether two units could be one currency, as € and EUR are, or $ and US$."""
    sign, country = _sign_and_country(unit)
    other_sign, other_country = _sign_and_country(other_unit)
    if country and other_country and country != other_country:
        return False
    return sign == other_sign
