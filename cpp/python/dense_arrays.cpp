#include "python/dense_arrays.hpp"

#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#include <numpy/arrayobject.h>

namespace nearpoint::python {
namespace {

PyArrayObject* as_array(nb::handle value) { return reinterpret_cast<PyArrayObject*>(value.ptr()); }

nb::object owned(PyObject* object) {
  if (object == nullptr) throw nb::python_error();
  return nb::steal(object);
}

nb::object converted(nb::handle value, int type, int flags) {
  return owned(PyArray_FromAny(value.ptr(), PyArray_DescrFromType(type), 0, 0,
                               NPY_ARRAY_CARRAY_RO | NPY_ARRAY_FORCECAST | flags, nullptr));
}

// Whether the axes from `first` on are laid out in C order, in the machine's own format.
bool is_contiguous(PyArrayObject* array, int first) {
  if (!PyArray_ISALIGNED(array) || !PyArray_ISNOTSWAPPED(array)) return false;
  npy_intp expected = PyArray_ITEMSIZE(array);
  for (int axis = PyArray_NDIM(array) - 1; axis >= first; --axis) {
    if (PyArray_DIM(array, axis) > 1 && PyArray_STRIDE(array, axis) != expected) return false;
    expected *= PyArray_DIM(array, axis);
  }
  return true;
}

bool is_number(PyObject* value) { return PyFloat_Check(value) || PyLong_CheckExact(value); }

bool holds_only_numbers(PyObject* value, int depth) {
  if (!PyList_CheckExact(value) && !PyTuple_CheckExact(value)) return is_number(value);
  for (Py_ssize_t i = 0; i < PySequence_Fast_GET_SIZE(value); ++i) {
    if (depth == 0 || !holds_only_numbers(PySequence_Fast_GET_ITEM(value, i), depth - 1))
      return false;
  }
  return true;
}

}  // namespace

void import_numpy() {
  if (PyArray_ImportNumPyAPI() < 0) throw nb::python_error();
}

Index entry_count(nb::handle value) {
  return PyArray_Check(value.ptr()) ? PyArray_SIZE(as_array(value)) : 0;
}

Index Shape::size() const {
  Index product = 1;
  for (int axis = 0; axis < axes; ++axis) product *= lengths[axis];
  return product;
}

Shape Shape::with_first(Index length) const {
  Shape longer{axes + 1, {length}};
  std::copy_n(lengths.begin(), axes, longer.lengths.begin() + 1);
  return longer;
}

const double* Argument::entries() const { return reinterpret_cast<const double*>(data); }

dense::PerRow Argument::per_row(dense::PerRow::Target target, Index block) const {
  return {target, block, data, stride, shape.size(), single};
}

std::optional<Argument> read_argument(nb::handle value, bool per_row, Owners& owners) {
  Argument argument;
  if (PyFloat_Check(value.ptr()) && !per_row) {
    argument.data =
        reinterpret_cast<const char*>(&reinterpret_cast<PyFloatObject*>(value.ptr())->ob_fval);
    return argument;
  }
  if (!PyArray_CheckExact(value.ptr())) return std::nullopt;
  PyArrayObject* array = as_array(value);
  const int type = PyArray_TYPE(array), first = per_row ? 1 : 0;
  argument.single = type == NPY_FLOAT;
  argument.shape.axes = PyArray_NDIM(array) - first;
  if (type != NPY_DOUBLE && type != NPY_FLOAT) return std::nullopt;
  if (argument.shape.axes < 0 || argument.shape.axes > Shape::kMostAxes) return std::nullopt;
  if (!is_contiguous(array, first) || (argument.single && !per_row)) {
    array = as_array(owners.emplace_back(converted(value, per_row ? type : NPY_DOUBLE, 0)));
  }
  std::copy_n(PyArray_DIMS(array) + first, argument.shape.axes, argument.shape.lengths.begin());
  argument.data = PyArray_BYTES(array);
  if (per_row) {
    argument.rows = PyArray_DIM(array, 0);
    argument.stride = PyArray_STRIDE(array, 0);
  }
  return argument;
}

nb::object as_floats(nb::handle value) {
  PyObject* object = value.ptr();
  if (PyFloat_Check(object)) return nb::borrow(value);
  if (PyArray_CheckExact(object)) {
    const int type = PyArray_TYPE(as_array(value));
    if (type == NPY_DOUBLE) return nb::borrow(value);
    if (type == NPY_FLOAT) return converted(value, NPY_FLOAT, NPY_ARRAY_ENSURECOPY);
    return PyTypeNum_ISINTEGER(type) ? converted(value, NPY_DOUBLE, 0) : nb::object();
  }
  if (!holds_only_numbers(object, 2)) return {};
  PyObject* floats = is_number(object) ? PyNumber_Float(object)
                                       : PyArray_FROM_OTF(object, NPY_DOUBLE, NPY_ARRAY_CARRAY);
  if (floats == nullptr) PyErr_Clear();  // ragged, or out of range
  return nb::steal(floats);
}

nb::object new_array(const Shape& shape, bool single, void** data) {
  std::array<npy_intp, Shape::kMostAxes + 1> lengths{};
  std::copy(shape.lengths.begin(), shape.lengths.end(), lengths.begin());
  nb::object array =
      owned(PyArray_SimpleNew(shape.axes, lengths.data(), single ? NPY_FLOAT : NPY_DOUBLE));
  *data = PyArray_DATA(as_array(array));
  return array;
}

void round_to_single(const double* from, Index size, float* to) {
  simd::run([=] {
    for (Index i = 0; i < size; ++i) to[i] = static_cast<float>(from[i]);
  });
}

}  // namespace nearpoint::python
