cmake_minimum_required(VERSION 3.18...3.31)
project(nearpoint LANGUAGES CXX)

option(NEARPOINT_WERROR "Treat warnings as errors" OFF)
option(NEARPOINT_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)  # for clang-tidy

find_package(Threads REQUIRED)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module NumPy)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir
  OUTPUT_STRIP_TRAILING_WHITESPACE OUTPUT_VARIABLE nanobind_ROOT)
find_package(nanobind CONFIG REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS cpp/*.cpp)
nanobind_add_module(_core NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
target_include_directories(_core PRIVATE cpp)
target_link_libraries(_core PRIVATE Threads::Threads Python::NumPy)

# Never -march=native or -ffast-math: one wheel runs on every CPU, and NaN checks stay sound.
if(NOT MSVC)
  target_compile_options(_core PRIVATE
    -Wall -Wextra -Wno-psabi -ffp-contract=fast -fno-math-errno -fno-trapping-math
    $<$<BOOL:${NEARPOINT_WERROR}>:-Werror>)
else()
  target_compile_options(_core PRIVATE /utf-8)
endif()
# Clang's `flatten` inlines only one level of calls, which would leave the loops without AVX2.
if(CMAKE_CXX_COMPILER_ID MATCHES "Clang" AND NOT MSVC)
  file(GLOB kernels cpp/kernels/*.cpp)
  set_source_files_properties(${kernels} PROPERTIES COMPILE_OPTIONS "-mllvm;-inline-threshold=5000")
endif()
if(NEARPOINT_SANITIZE)
  target_compile_options(_core PRIVATE
    -fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS -g -O1)
  target_link_options(_core PRIVATE -fsanitize=address,undefined)
endif()

install(TARGETS _core LIBRARY DESTINATION nearpoint/_native)
