#include "python/module.hpp"

// NOLINTNEXTLINE(performance-unnecessary-value-param): the macro declares the parameter
NB_MODULE(_core, module) {
  // An autograd graph that is alive at exit keeps its solver, which is no leak.
  nanobind::set_leak_warnings(false);
  module.doc() = "The compiled core of nearpoint. It is private.";
  nearpoint::python::bind_recycling(module);
  nearpoint::python::bind_sweeps(module);
  nearpoint::python::bind_radial(module);
  nearpoint::python::bind_dense(module);
}
