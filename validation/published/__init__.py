"""Each published analysis, as figures to reach."""

from validation.published import (
    barriga_louzada,
    garay,
    ncss,
    perturbed_cases,
    rivas_galea,
    salamanders,
    wei_xie,
)

ANALYSES = (garay, barriga_louzada, perturbed_cases, rivas_galea, ncss, wei_xie, salamanders)
