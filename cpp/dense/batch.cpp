#include "dense/batch.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <memory>

#include "support/threads.hpp"

namespace nearpoint::dense {
namespace {

constexpr double kChunkCost = 5e4;  // operations in the rows that a thread takes at a time
constexpr auto kInterruptInterval = std::chrono::milliseconds(50);

struct Worker {
  Workspace workspace;
  std::vector<Vector> buffers;
};

}  // namespace

const double* PerRow::row(Index index, Vector& buffer) const {
  const void* entries = data + index * stride;
  if (!single) return static_cast<const double*>(entries);
  buffer.resize(size);
  simd::run([from = static_cast<const float*>(entries), to = buffer.data(), count = size] {
    for (Index i = 0; i < count; ++i) to[i] = from[i];
  });
  return buffer.data();
}

bool Batch::select(Index row, Problem& problem, std::vector<Vector>& buffers) const {
  buffers.resize(arguments.size());
  bool changed = false;
  for (Index i = 0; i < count_of(arguments); ++i) {
    const PerRow& argument = arguments[i];
    const double* entries = argument.row(row, buffers[i]);
    changed = changed || argument.target != PerRow::kPoint;
    switch (argument.target) {
      case PerRow::kPoint:
        problem.point = entries;
        break;
      case PerRow::kMetric:
        problem.metric.data = entries;
        break;
      case PerRow::kMatrix:
        problem.blocks[argument.block].matrix.data = entries;
        break;
      case PerRow::kFirst:
        problem.blocks[argument.block].first.data = entries;
        break;
      case PerRow::kSecond:
        problem.blocks[argument.block].second.data = entries;
        break;
      case PerRow::kNumber:
        problem.blocks[argument.block].number = *entries;
        break;
    }
  }
  return changed;
}

double Batch::row_cost() const {
  const auto n = static_cast<double>(shared.size);
  if (SimpleSets::suits(shared)) return (100 + 5 * n) * static_cast<double>(shared.blocks.size());
  double entries = n + (shared.metric.dense() ? n * n : 0);
  for (const Block& block : shared.blocks) entries += n * static_cast<double>(block.matrix.rows);
  return 2000 + (20 + n) * entries;
}

void Batch::for_each_row(int threads, const std::function<void(Workspace&, Index)>& task,
                         const std::function<bool()>& interrupted) const {
  const Index chunk = std::max<Index>(static_cast<Index>(kChunkCost / row_cost()), 1);
  std::vector<std::unique_ptr<Worker>> workers(std::max(threads, 1));
  std::atomic<bool> stopped{false};
  auto checked = std::chrono::steady_clock::now();
  parallel_for((rows + chunk - 1) / chunk, threads, [&](Index index, int thread) {
    if (thread == 0 && !stopped &&
        std::chrono::steady_clock::now() > checked + kInterruptInterval) {
      stopped = interrupted();
      checked = std::chrono::steady_clock::now();
    }
    if (stopped) return;
    if (!workers[thread]) {
      workers[thread] = std::make_unique<Worker>();
      workers[thread]->workspace.problem = shared;
    }
    auto& [workspace, buffers] = *workers[thread];
    for (Index row = index * chunk; row < std::min(rows, (index + 1) * chunk); ++row) {
      if (select(row, workspace.problem, buffers)) workspace.invalidate();
      task(workspace, row);
    }
  });
}

}  // namespace nearpoint::dense
