# Times one R package from formula and data to standard errors, by the rule of contestants.py.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
data <- read.csv(arguments[2])
count <- arguments[3]
zero <- arguments[4]
family <- arguments[5]
is_mgcv <- package %in% c("gam", "bam")
suppressMessages(library(if (is_mgcv) "mgcv" else package, character.only = TRUE))
if (family == "zib") count <- sub("alive", "cbind(alive, placed - alive)", count)

held <- list()
if (grepl("field", count)) {
  # Matérn's smoothness is held at 1, as in field().
  data <- transform(data, place = numFactor(east, north), all = factor(1))
  count <- sub("field(east, north)", "mat(place + 0 | all)", count, fixed = TRUE)
  held <- list(start = list(theta = c(0, -2, 0)), map = list(theta = factor(c(1, 2, NA))))
}
if (zero == "") zero <- "~ 0"

job <- function() {
  fit <- if (package == "pscl") {
    zeroinfl(as.formula(paste(count, sub("~", "|", zero))), data, dist = "negbin")
  } else if (package == "gam") {
    gam(as.formula(count), nb(), data, method = "REML")
  } else if (package == "bam") {
    bam(as.formula(count), nb(), data, discrete = TRUE)
  } else {
    base <- switch(family, zip = poisson, zinb = nbinom2, zinb1 = nbinom1, zib = binomial,
                   zimeancomp = compois, "hurdle-gamma" = ziGamma(link = "log"),
                   tweedie = tweedie, ordbeta = ordbeta)
    glmmTMB(as.formula(count), data, family = base, ziformula = as.formula(zero),
            start = held$start, map = held$map)
  }
  vcov(fit)
  fit
}
clocked <- function() {
  started <- Sys.time()
  fit <<- suppressWarnings(job())
  as.numeric(Sys.time() - started, units = "secs")
}

first <- clocked()
seconds <- if (first > 10) first else min(replicate(min(9, floor(10 / first)), clocked()))
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: 0"
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) / 1024
cat(sprintf('{"seconds": %g, "log_likelihood": %.4f, "megabytes": %g}', seconds, logLik(fit), peak))
