// A `Recycler` as NumPy's allocator for the present thread (NEP 49).
#include "python/module.hpp"

#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#define NPY_TARGET_VERSION NPY_2_0_API_VERSION
#include <numpy/arrayobject.h>

#include <memory>

#include "support/recycler.hpp"

namespace nearpoint::python {
namespace {

constexpr const char* kCapsuleName = "mem_handler";

struct NumPySource {
  PyDataMemAllocator numpy;

  void* allocate(std::size_t size, bool zeroed) const {
    return zeroed ? numpy.calloc(numpy.ctx, size, 1) : numpy.malloc(numpy.ctx, size);
  }
  void* reallocate(void* block, std::size_t size) const {
    return numpy.realloc(numpy.ctx, block, size);
  }
  void release(void* block, std::size_t size) const { numpy.free(numpy.ctx, block, size); }
};
using ArrayRecycler = Recycler<NumPySource>;

PyDataMem_Handler* handler_in(nb::handle capsule) {
  auto* handler =
      static_cast<PyDataMem_Handler*>(PyCapsule_GetPointer(capsule.ptr(), kCapsuleName));
  if (handler == nullptr) throw nb::python_error();
  return handler;
}

ArrayRecycler* recycler_at(void* context) { return static_cast<ArrayRecycler*>(context); }

// Each array holds a reference to the capsule, so the recycler lives as long as its last array.
nb::capsule new_handler() {
  auto recycler =
      std::make_unique<ArrayRecycler>(NumPySource{handler_in(PyDataMem_DefaultHandler)->allocator});
  const PyDataMemAllocator allocator{
      recycler.get(),
      [](void* self, std::size_t size) { return recycler_at(self)->allocate(size, false); },
      [](void* self, std::size_t count, std::size_t size) {
        // NumPy has checked that the product does not overflow.
        return recycler_at(self)->allocate(count * size, true);
      },
      [](void* self, void* block, std::size_t size) {
        return recycler_at(self)->reallocate(block, size);
      },
      [](void* self, void* block, std::size_t size) { recycler_at(self)->release(block, size); }};
  auto* handler = new PyDataMem_Handler{"nearpoint", 1, allocator};
  handler->allocator.ctx = recycler.release();
  return {handler, kCapsuleName, [](void* address) noexcept {
            const std::unique_ptr<PyDataMem_Handler> own(static_cast<PyDataMem_Handler*>(address));
            const std::unique_ptr<ArrayRecycler> last(recycler_at(own->allocator.ctx));
            last->close();
          }};
}

void set_handler(PyObject* capsule) {
  if (!nb::steal(PyDataMem_SetHandler(capsule)).is_valid()) throw nb::python_error();
}

// A context manager. It leaves in place an allocator that the user, or an outer solve, has set.
class Recycling {
 public:
  void enter() {
    const nb::object present = nb::steal(PyDataMem_GetHandler());
    if (!present.is_valid()) throw nb::python_error();
    if (present.ptr() != PyDataMem_DefaultHandler) return;
    capsule_ = new_handler();
    set_handler(capsule_.ptr());
  }

  void exit(const nb::args& /*error*/) {
    if (!capsule_.is_valid()) return;
    set_handler(nullptr);
    recycler_at(handler_in(capsule_)->allocator.ctx)->close();
    capsule_.reset();
  }

 private:
  nb::object capsule_;
};

}  // namespace

void bind_recycling(nb::module_& module) {
  if (PyArray_ImportNumPyAPI() < 0) throw nb::python_error();
  nb::class_<Recycling>(module, "Recycling")
      .def(nb::init<>())
      .def("__enter__", &Recycling::enter)
      .def("__exit__", &Recycling::exit);
}

}  // namespace nearpoint::python
