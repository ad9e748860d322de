// The fields of one result, as a flat array that nearpoint/_api/compiled/record.py reads.
//
// A header comes first. Each block then has its line of the report, and its multipliers.
#pragma once

#include "dense/solver.hpp"

namespace nearpoint::dense {

enum Header : std::uint8_t {
  kStatus,
  kDirect,  // whether the answer is a set's own projection
  kPasses,
  kObjective,
  kLowerBound,
  kViolation,
  kStationarity,
  kComplementarity,
  kHeaderSize
};
enum Line : std::uint8_t { kValue, kLimit, kRelation, kMultiplierCount, kLineSize };
enum Relation : std::uint8_t { kNone, kAtMost, kAtLeast, kEqual };

Index record_size(const Problem& problem);

// The line of a box, cube, simplex or ball.
void write_set_line(const Block& block, const double* x, Index size, double* line);

// In a proof of infeasibility, whatever takes no part gets zero, and a set that does gets one.
void write_record(const Model& model, Solver& solver, Status status, double* record);

}  // namespace nearpoint::dense
