// Checks of a constraint's arguments. Python repeats any that fails, and words the error.
#pragma once

#include "dense/block.hpp"

namespace nearpoint::dense {

// Whether a block is valid and needs no presolve. Its vectors have `length` entries.
bool is_valid(const Block& block, Index length, Triangle& work);

// Whether a matrix is symmetric and far from singular. If it is dense, `factor` gets its Cholesky
// factor. With `checked` it need only have one.
bool is_definite(const Matrix& matrix, bool checked, Triangle& factor);

}  // namespace nearpoint::dense
