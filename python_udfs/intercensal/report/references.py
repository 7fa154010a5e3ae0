"""The works that the report cites. docs/papers.md says what each gave to the package."""

REFERENCES = {
    "baffour": "Baffour, B. and others (2018). Small area estimation strategy for the 2011 Census in England and "
    "Wales. Statistical Journal of the IAOS 34(3), 395-407.",
    "breslow": "Breslow, N. E. and Clayton, D. G. (1993). Approximate inference in generalized linear mixed models. "
    "Journal of the American Statistical Association 88(421), 9-25.",
    "brown": "Brown, G., Chambers, R., Heady, P. and Heasman, D. (2001). Evaluation of small area estimation methods. "
    "Proceedings of Statistics Canada Symposium 2001.",
    "correa": "Correa-Onel, S., Whitworth, A. and Piller, K. (2016). Assessing the Generalised Structure Preserving "
    "Estimator (GSPREE) for Local Authority Population Estimates by Ethnic Group in England. Office for National "
    "Statistics.",
    "fay": "Fay, R. E. and Herriot, R. A. (1979). Estimates of income for small places. Journal of the American "
    "Statistical Association 74(366), 269-277.",
    "gilmour": "Gilmour, A. R., Thompson, R. and Cullis, B. R. (1995). Average information REML. Biometrics 51(4), "
    "1440-1450.",
    "heady": "Heady, P., Ruddock, V. and Goldstein, H. (1997). An investigation into the possible use of multilevel "
    "models based on survey data to update census estimates for small areas. Proceedings of Statistics Canada "
    "Symposium 1997, 199-203.",
    "luna": "Luna-Hernández, A. (2016). Multivariate Structure Preserving Estimation for Population Compositions. "
    "University of Southampton.",
    "purcell": "Purcell, N. J. and Kish, L. (1980). Postcensal estimates for local areas (or domains). International "
    "Statistical Review 48, 3-18.",
    "rao": "Rao, J. N. K. and Molina, I. (2015). Small Area Estimation, second edition. Wiley.",
    "simpson": "Simpson, L. and Tranmer, M. (2005). Combining sample and census data in small area estimates. The "
    "Professional Geographer 57(2), 222-234.",
    "yar": "Yar, M., Higgins, N., Clarke, P. and Heady, P. An Investigation into the Development and Testing of a "
    "Methodology for Updating Census Indicators. Office for National Statistics.",
    "zhang": "Zhang, L.-C. and Chambers, R. (2004). Small area estimates for cross-classifications. Journal of the "
    "Royal Statistical Society, Series B 66, 479-496.",
}
