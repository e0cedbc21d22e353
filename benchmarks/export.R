# Writes the four data sets that are published as R packages to CSV, for prepare.py.
# First: install.packages(c("bayesm", "expsmooth", "tsibble", "tsibbledata"))
library(tsibble)

save_as <- function(table, name) {
  folder <- file.path("data", "raw", name)
  dir.create(folder, recursive = TRUE, showWarnings = FALSE)
  write.csv(table, file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}

data(orangeJuice, package = "bayesm")
save_as(orangeJuice$yx, "orange_juice")
save_as(transform(as.data.frame(tsibbledata::PBS), Month = as.Date(Month)), "pbs")
save_as(transform(as.data.frame(tsibble::tourism), Quarter = as.Date(Quarter)), "tourism")
save_as(as.data.frame(expsmooth::carparts), "carparts")
