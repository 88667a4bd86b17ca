"""Files as R's haven reads and writes them."""

import json
import shutil
import subprocess
from functools import cache

import pytest

# Base R has no JSON, so text and numbers travel as hexadecimal, which also keeps every digit.
_SCRIPT = r"""
hex <- function(text) paste0('"', paste(charToRaw(enc2utf8(text)), collapse = ""), '"')
array <- function(parts) paste0("[", paste(parts, collapse = ","), "]")
cells <- function(x) {
  x <- as.vector(unclass(x))
  if (is.character(x)) return(array(vapply(x, hex, "")))
  tags <- haven::na_tag(as.double(x))
  array(ifelse(is.na(x), ifelse(is.na(tags), "null", paste0('".', tags, '"')), sprintf('"%a"', as.double(x))))
}
column <- function(x, name) {
  labels <- attr(x, "labels", exact = TRUE)
  array(c(hex(name), hex(class(x)[1]), cells(x), cells(labels), cells(as.character(names(labels)))))
}
read <- list(dta = haven::read_dta, sav = function(path) haven::read_sav(path, user_na = TRUE), xpt = haven::read_xpt)
for (path in commandArgs(TRUE)) {
  data <- read[[tools::file_ext(path)]](path)
  cat(array(mapply(column, data, names(data))), "\n")
}
"""


@cache
def _is_installed():
    return (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(haven)"], capture_output=True).returncode
    )


def _cell(text):
    if text is None or text.startswith("."):
        return text
    return float.fromhex(text) if "x" in text or "Inf" in text else bytes.fromhex(text).decode()


def _run(script, *paths):
    if not _is_installed():
        pytest.skip("R with its haven package is not installed")
    done = subprocess.run(["Rscript", "-", *paths], input=script, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return done.stdout


def write_sas(transport_file, path):
    """No Python library writes a sas7bdat file."""
    _run(
        "paths <- commandArgs(TRUE); haven::write_sas(haven::read_xpt(paths[1]), paths[2])",
        transport_file,
        path,
    )


def read_in_haven(*paths):
    """For each file, by variable: R's class, its values as R stores them, and the value labels."""
    return [
        {
            _cell(name): (
                _cell(kind),
                list(map(_cell, values)),
                dict(zip(map(_cell, codes), map(_cell, words), strict=True)),
            )
            for name, kind, values, codes, words in json.loads(line)
        }
        for line in _run(_SCRIPT, *paths).splitlines()
    ]
