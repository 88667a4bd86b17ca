# Writes the R files in this folder. Run it from here: Rscript make_r_files.R
library(haven)
people <- tibble::tibble(
  id = 4:1,
  pay = structure(c(10.5, NA, NaN, 30), label = "Pay"),
  size = factor(c("small", "large", NA, "small"), c("small", "medium", "large")),
  answer = addNA(factor(c("yes", NA, "no", "no"))),
  works = c(TRUE, NA, FALSE, TRUE),
  country = c("NA", NA, "Z\u00fcrich", iconv("Gen\u00e8ve", "UTF-8", "latin1")),
  code = as.character(c(1L, NA, 100000L, 7L)),
  share = as.character(c(0.1 + 0.2, NA, 1e5, 1 / 3)),
  born = as.Date(c("1950-03-01", NA, "2020-02-29", "1899-12-31")),
  called = as.POSIXct(c("2020-07-01 00:30:00", NA, "2020-01-01 12:00:00.25", "1960-01-01 01:00:00"), "Europe/Zurich"),
  zoneless = .POSIXct(c(0, NA, 86400, 90)),
  spell = as.difftime(c(37.5, NA, 0, -1), units = "hours"),
  clock = hms::hms(c(135000, NA, 0, 61)),
  key = bit64::as.integer64(c("9007199254740993", NA, "-1", "0")),
  tagged = labelled(c(1, tagged_na("a"), tagged_na("z"), NA), c(One = 1, Refused = tagged_na("a")), "Tagged"),
  declared = labelled_spss(c(1, 99, -8, 2), c(Refused = 99), na_values = 99, na_range = c(-Inf, -1)),
  scaled = scale(c(1, 2, 3, 6), FALSE, 2),
  grid = matrix(1:8, 4, dimnames = list(NULL, c("a", "b"))),
  visits = list(1:2, NULL, 3L, integer()),
  bytes = as.raw(1:4),
  mixed = list(1, "a", mean, NULL),
  root = complex(real = 1:4, imaginary = 1)
)
saveRDS(people, "people.rds")

small <- data.frame(y = c(1.5, NA, 3), size = factor(c("b", "a", "b"), c("b", "a")), row.names = c("Ann", "Bo", "Cy"))
attr(small, "variable.labels") <- c(size = "Size", gone = "Dropped", y = "Income")
attr(small$y, "value.labels") <- c(Top = 3)
save(small, file = "bzip2.rda", compress = "bzip2")
save(small, file = "xz.RData", compress = "xz")
save(small, file = "version2.rda", compress = FALSE, version = 2)
save(small, file = "ascii.rda", ascii = TRUE)

subset <- data.frame(y = 1:5)[c(2, 5), , drop = FALSE]
table <- data.table::data.table(y = 1:2, day = data.table::as.IDate(c("2020-01-01", NA)))
model <- lm(y ~ 1, subset)
unmarked <- data.frame(y = 1:2, town = c("Z\xfcrich", "Bern"), other = c("\xcc\xee\xf1\xea\xe2\xe0", "x"))
save(subset, table, model, unmarked, file = "several.rda")
saveRDS(1:3, "vector.rds")
