#include "python/module.hpp"

NB_MODULE(_core, module) { module.doc() = "The compiled core of nearpoint. It is private."; }
