// A batch under boxes and cubes alone, in one sweep in the points' own type and with no record.
// It checks the arguments as it goes. The reference is `Projector.batch`.
#pragma once

#include "dense/batch.hpp"

namespace nearpoint::dense {

// Write the answers, as float32 if the points are. False unless every block bounds entries, every
// argument is valid and every row has an answer.
bool clip_rows(const Batch& batch, bool single, int threads, void* answers);

}  // namespace nearpoint::dense
