// Many problems of one shape, on several threads. Each row is solved on its own from a cold start,
// so the answers do not depend on the number of threads.
#pragma once

#include <functional>

#include "dense/workspace.hpp"

namespace nearpoint::dense {

// An argument that has its own contiguous entries for each row of the batch.
struct PerRow {
  enum Target : std::uint8_t { kPoint, kMetric, kMatrix, kFirst, kSecond, kNumber };
  Target target = kPoint;
  Index block = 0;
  const char* data = nullptr;
  Index stride = 0;  // in bytes
  Index size = 0;
  bool single = false;  // float32

  // The entries of one row, converted into `buffer` if they need it.
  const double* row(Index index, Vector& buffer) const;
};

struct Batch {
  Problem shared;
  std::vector<PerRow> arguments;
  Index rows = 0;

  // Point `problem`, a copy of `shared`, at one row's arguments. True if more than its point
  // changes.
  bool select(Index row, Problem& problem, std::vector<Vector>& buffers) const;
  // A rough count of the operations of one row, from which threads are planned.
  double row_cost() const;
  // Calls task(workspace, row) for every row. `interrupted` is called on this thread now and then,
  // and ends the loop by returning true.
  void for_each_row(int threads, const std::function<void(Workspace&, Index)>& task,
                    const std::function<bool()>& interrupted) const;
};

}  // namespace nearpoint::dense
