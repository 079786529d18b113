"""The works that a methods paragraph may cite, by their short forms, in the order of a list."""

REFERENCES = {
    "Andrieu & Roberts 2009": "Andrieu, C. & Roberts, G. O. (2009). The pseudo-marginal approach "
    "for efficient Monte Carlo computations. Annals of Statistics 37, 697-725.",
    "Beaumont et al. 2002": "Beaumont, M. A., Zhang, W. & Balding, D. J. (2002). Approximate "
    "Bayesian computation in population genetics. Genetics 162, 2025-2035.",
    "Borchers & Efford 2008": "Borchers, D. L. & Efford, M. G. (2008). Spatially explicit maximum "
    "likelihood methods for capture-recapture studies. Biometrics 64, 377-385.",
    "Buckland et al. 2001": "Buckland, S. T., Anderson, D. R., Burnham, K. P., Laake, J. L., "
    "Borchers, D. L. & Thomas, L. (2001). Introduction to Distance Sampling. Oxford University "
    "Press.",
    "Chandler & Royle 2013": "Chandler, R. B. & Royle, J. A. (2013). Spatially explicit models for "
    "inference about density in unmarked or partially marked populations. Annals of Applied "
    "Statistics 7, 936-954.",
    "Chandler et al. 2018": "Chandler, R. B., Hepinstall-Cymerman, J., Merker, S., "
    "Abernathy-Conners, H. & Cooper, R. J. (2018). Characterizing spatio-temporal variation in "
    "survival and recruitment with integrated population models. The Auk 135, 409-426.",
    "Dail & Madsen 2011": "Dail, D. & Madsen, L. (2011). Models for estimating abundance from "
    "repeated counts of an open metapopulation. Biometrics 67, 577-587.",
    "Efford 2004": "Efford, M. G. (2004). Density estimation in live-trapping studies. Oikos 106, "
    "598-610.",
    "Efford 2011": "Efford, M. G. (2011). Estimation of population density by spatially explicit "
    "capture-recapture analysis of data from area searches. Ecology 92, 2202-2207.",
    "Efford & Fewster 2013": "Efford, M. G. & Fewster, R. M. (2013). Estimating population size by "
    "spatially explicit capture-recapture. Oikos 122, 918-928.",
    "Fearnhead & Prangle 2012": "Fearnhead, P. & Prangle, D. (2012). Constructing summary "
    "statistics for approximate Bayesian computation: semi-automatic approximate Bayesian "
    "computation. Journal of the Royal Statistical Society B 74, 419-474.",
    "Gaya 2023": "Gaya, H. E. (2023). Trailing-edge population dynamics in the southern "
    "Appalachian mountains. Dissertation, University of Georgia.",
    "Geyer & Møller 1994": "Geyer, C. J. & Møller, J. (1994). Simulation procedures and likelihood "
    "inference for spatial point processes. Scandinavian Journal of Statistics 21, 359-373.",
    "Gowan et al. 2021": "Gowan, T. A., Crum, N. J. & Roberts, J. J. (2021). An open spatial "
    "capture-recapture model for estimating density, movement, and population dynamics from "
    "line-transect surveys. Ecology and Evolution 11, 7354-7365.",
    "Green 1995": "Green, P. J. (1995). Reversible jump Markov chain Monte Carlo computation and "
    "Bayesian model determination. Biometrika 82, 711-732.",
    "Hostetler & Chandler 2015": "Hostetler, J. A. & Chandler, R. B. (2015). Improved state-space "
    "models for inference about spatial and temporal variation in abundance from count data. "
    "Ecology 96, 1713-1723.",
    "MacKenzie et al. 2002": "MacKenzie, D. I., Nichols, J. D., Lachman, G. B., Droege, S., "
    "Royle, J. A. & Langtimm, C. A. (2002). Estimating site occupancy rates when detection "
    "probabilities are less than one. Ecology 83, 2248-2255.",
    "MacKenzie et al. 2003": "MacKenzie, D. I., Nichols, J. D., Hines, J. E., Knutson, M. G. & "
    "Franklin, A. B. (2003). Estimating site occupancy, colonization, and local extinction when a "
    "species is detected imperfectly. Ecology 84, 2200-2207.",
    "Royle 2004": "Royle, J. A. (2004). N-mixture models for estimating population size from "
    "spatially replicated counts. Biometrics 60, 108-115.",
    "Royle & Nichols 2003": "Royle, J. A. & Nichols, J. D. (2003). Estimating abundance from "
    "repeated presence-absence data or point counts. Ecology 84, 777-790.",
    "Royle et al. 2004": "Royle, J. A., Dawson, D. K. & Bates, S. (2004). Modeling abundance "
    "effects in distance sampling. Ecology 85, 1591-1597.",
    "Royle et al. 2013": "Royle, J. A., Chandler, R. B., Sun, C. C. & Fuller, A. K. (2013). "
    "Integrating resource selection information with spatial capture-recapture. Methods in Ecology "
    "and Evolution 4, 520-530.",
    "Royle & Young 2008": "Royle, J. A. & Young, K. V. (2008). A hierarchical model for spatial "
    "capture-recapture data. Ecology 89, 2281-2289.",
    "Schaub & Royle 2014": "Schaub, M. & Royle, J. A. (2014). Estimating true instead of apparent "
    "survival using spatial Cormack-Jolly-Seber models. Methods in Ecology and Evolution 5, "
    "1316-1326.",
    "Toni et al. 2009": "Toni, T., Welch, D., Strelkowa, N., Ipsen, A. & Stumpf, M. P. H. (2009). "
    "Approximate Bayesian computation scheme for parameter inference and model selection in "
    "dynamical systems. Journal of the Royal Society Interface 6, 187-202.",
    "Vehtari et al. 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. & Bürkner, P.-C. "
    "(2021). Rank-normalization, folding, and localization: an improved R-hat for assessing "
    "convergence of MCMC. Bayesian Analysis 16, 667-718.",
    "Whittington et al. 2018": "Whittington, J., Hebblewhite, M. & Chandler, R. B. (2018). "
    "Generalized spatial mark-resight models with an application to grizzly bears. Journal of "
    "Applied Ecology 55, 157-168.",
}
