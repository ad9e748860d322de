// The parts of the extension module. Only this folder knows of Python.
#pragma once

#include <nanobind/nanobind.h>

namespace nearpoint::python {

namespace nb = nanobind;

void bind_recycling(nb::module_& module);
void bind_sweeps(nb::module_& module);
void bind_radial(nb::module_& module);
void bind_dense(nb::module_& module);

}  // namespace nearpoint::python
