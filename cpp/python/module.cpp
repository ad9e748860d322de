#include "python/module.hpp"

// NOLINTNEXTLINE(performance-unnecessary-value-param): the macro declares the parameter
NB_MODULE(_core, module) { module.doc() = "The compiled core of nearpoint. It is private."; }
