// The dense solver's functions. Each returns None for a problem that it does not take or finish.
#include <algorithm>
#include <atomic>
#include <cmath>
#include <memory>

#include "dense/clipping.hpp"
#include "dense/settings.hpp"
#include "python/dense_blocks.hpp"

namespace nearpoint::python {
namespace {

using dense::Status;
using dense::Vector;

constexpr double kUnlockedCost = 2e6;  // operations, from which a solve releases the GIL
constexpr double kKeptCost = 5e7;      // and up to which its memory is kept for the next
constexpr double kThreadedCost = 5e5;  // of a batch, from which more threads pay
constexpr Index kKeptSize = 100000;
constexpr double kNearby =
    0.5;  // a point that moved by less than this of the last distance starts warm

struct Scratch {
  Input input;
  dense::Workspace workspace;
  dense::Guess guess;
  Vector x, record;
};

// This thread's scratch memory. It is taken out while in use, so a nested call gets its own.
class Lease {
 public:
  Lease() : scratch_(kept() ? std::move(kept()) : std::make_unique<Scratch>()) {}
  Lease(const Lease&) = delete;
  Lease& operator=(const Lease&) = delete;
  ~Lease() {
    const dense::Batch& batch = scratch_->input.batch;
    const bool small = batch.shared.size <= kKeptSize && batch.row_cost() <= kKeptCost;
    scratch_->input.clear();
    if (small) kept() = std::move(scratch_);
  }
  Scratch* operator->() const { return scratch_.get(); }

 private:
  static std::unique_ptr<Scratch>& kept() {
    static thread_local std::unique_ptr<Scratch> scratch;
    return scratch;
  }
  std::unique_ptr<Scratch> scratch_;
};

dense::Options for_type(dense::Options options, bool single) {
  if (single) options.tol = std::max(options.tol, dense::kSingleEps / 8);
  return options;
}

// A guess from the x and multipliers of a `Result`. Whatever does not fit is left at zero.
bool read_start(nb::handle start, Input& input, dense::Guess& guess) {
  const dense::Problem& problem = input.batch.shared;
  const nb::object given = start[0], listed = start[1];
  const auto x = read_argument(given, false, input.owners);
  if (!x || x->shape.size() != problem.size || nb::len(listed) != problem.blocks.size())
    return false;
  guess.x.assign(x->entries(), x->entries() + problem.size);
  Vector balls, quadratics;
  guess.multipliers.clear();
  for (Index index = 0; index < dense::count_of(problem.blocks); ++index) {
    const dense::Block& block = problem.blocks[index];
    if (block.bounds_entries() || block.kind == dense::Kind::kCone) continue;
    const nb::object item = listed[index];
    const auto weights = read_argument(item, false, input.owners);
    const bool known = weights && weights->shape.size() == block.multiplier_count();
    const bool linear = block.kind == dense::Kind::kRows || block.kind == dense::Kind::kHalfspace ||
                        block.kind == dense::Kind::kSimplex;
    Vector& list = linear                               ? guess.multipliers
                   : block.kind == dense::Kind::kL1Ball ? balls
                                                        : quadratics;
    for (Index row = 0; row < block.multiplier_count(); ++row) {
      list.push_back(weights && known ? weights->entries()[row] * (problem.projection ? 1 : 2) : 0);
    }
  }
  for (const Vector* list : {&balls, &quadratics}) {
    guess.multipliers.insert(guess.multipliers.end(), list->begin(), list->end());
  }
  return true;
}

// Constraints and options, with the last answer if it is used again.
class Projector {
 public:
  Projector(nb::handle constraints, nb::handle objective, double tol, double max_passes,
            double seconds, bool strict)
      : constraints_(nb::borrow(constraints)),
        objective_(nb::borrow(objective)),
        options_{tol, max_passes, seconds, strict} {}

  nb::object point(nb::handle y) { return solve_one(y, nb::none(), false, true); }
  nb::object solve(nb::handle y, nb::handle start) { return solve_one(y, start, true, true); }
  nb::object solve_one(nb::handle y, nb::handle start, bool with_record, bool remember);
  nb::object batch(nb::handle points, nb::handle allowed_threads) const;
  nb::object adjoint(nb::handle points, nb::handle loads, nb::handle answers, nb::handle records,
                     nb::handle allowed_threads) const;

 private:
  static void run(const dense::Batch& batch, nb::handle allowed_threads,
                  const std::function<void(dense::Workspace&, Index)>& task);

  nb::object constraints_, objective_;
  dense::Options options_;
  dense::Guess last_;
  Vector last_point_;
  double last_distance_ = 0;
};

// x alone, or x with its record as bytes and the blocks' heads.
nb::object Projector::solve_one(nb::handle y, nb::handle start, bool with_record, bool remember) {
  const Lease scratch;
  Input& input = scratch->input;
  dense::Workspace& workspace = scratch->workspace;
  if (!input.read(y, false, constraints_, objective_)) return nb::none();
  const dense::Problem& problem = workspace.problem = input.batch.shared;
  if (!dense::Workspace::suits(problem, options_)) return nb::none();
  workspace.invalidate();
  const Index n = problem.size;
  bool warm = !start.is_none() && read_start(start, input, scratch->guess);
  if (start.is_none() && dense::count_of(last_point_) == n) {
    warm = dense::distance(problem.point, last_point_.data(), n) <= kNearby * last_distance_;
    if (warm) scratch->guess = last_;
  }

  const bool single = input.point.single;
  void* entries = nullptr;
  nb::object answer = new_array(input.point.shape, single, &entries);
  if (single) scratch->x.resize(n);
  double* x = single ? scratch->x.data() : static_cast<double*>(entries);
  Vector& record = scratch->record;
  record.resize(dense::record_size(problem));
  Status status = Status::kUnfinished;
  {
    std::optional<nb::gil_scoped_release> unlocked;
    if (input.batch.row_cost() > kUnlockedCost) unlocked.emplace();
    status = workspace.solve(for_type(options_, single), single, warm ? &scratch->guess : nullptr,
                             x, record.data());
    if (single && status != Status::kUnfinished)
      round_to_single(x, n, static_cast<float*>(entries));
  }
  if (status == Status::kUnfinished || (status == Status::kInfeasible && !with_record))
    return nb::none();
  if (remember && status == Status::kSolved && workspace.used_solver()) {
    workspace.solver.remember(last_);
    last_point_.assign(problem.point, problem.point + n);
    last_distance_ = workspace.solver.point.length;
  }
  if (!with_record) return answer;
  const Vector& history = workspace.solver.history;
  if (workspace.used_solver()) record.insert(record.end(), history.begin(), history.end());
  const nb::bytes packed(record.data(), record.size() * sizeof(double));
  return nb::make_tuple(answer, packed, input.heads(), status == Status::kSolved);
}

void Projector::run(const dense::Batch& batch, nb::handle allowed_threads,
                    const std::function<void(dense::Workspace&, Index)>& task) {
  const bool large =
      batch.rows > 1 && static_cast<double>(batch.rows) * batch.row_cost() > kThreadedCost;
  const int threads = large ? nb::cast<int>(allowed_threads()) : 1;
  bool interrupted = false;
  {
    const nb::gil_scoped_release unlocked;
    batch.for_each_row(threads, task, [&] {
      const nb::gil_scoped_acquire locked;
      return interrupted = PyErr_CheckSignals() != 0;
    });
  }
  if (interrupted) throw nb::python_error();
}

// The answers, their records, the blocks' heads, and the number of rows that are not solved.
nb::object Projector::batch(nb::handle points, nb::handle allowed_threads) const {
  Input input;
  if (!input.read(points, true, constraints_, objective_)) return nb::none();
  const dense::Batch& batch = input.batch;
  if (!dense::Workspace::suits(batch.shared, options_)) return nb::none();
  const Index n = batch.shared.size, width = dense::record_size(batch.shared);
  const bool single = input.point.single;
  void *answers = nullptr, *records = nullptr;
  const nb::object x = new_array(input.point.shape.with_first(batch.rows), single, &answers);
  const nb::object table = new_array({2, {batch.rows, width}}, false, &records);
  const dense::Options options = for_type(options_, single);
  std::atomic<Index> unsolved{0};
  run(batch, allowed_threads, [&](dense::Workspace& workspace, Index row) {
    double* record = static_cast<double*>(records) + row * width;
    if (single) workspace.unrounded.resize(n);
    double* answer = single ? workspace.unrounded.data() : static_cast<double*>(answers) + row * n;
    const Status status = workspace.solve(options, single, nullptr, answer, record);
    if (status == Status::kUnfinished) {
      std::fill_n(record, width, 0.0);
      std::fill_n(answer, n, std::nan(""));
      record[dense::kStatus] = static_cast<double>(status);
    }
    if (status != Status::kSolved) ++unsolved;
    if (single) round_to_single(answer, n, static_cast<float*>(answers) + row * n);
  });
  return nb::make_tuple(x, table, input.heads(), unsolved.load());
}

// x, u, the blocks' two arrays side by side, their widths, and for each row 1 if it is done.
// `answers` and `records` are what `batch` gave for these points, or None.
nb::object Projector::adjoint(nb::handle points, nb::handle loads, nb::handle answers,
                              nb::handle records, nb::handle allowed_threads) const {
  Input input;
  if (!input.read(points, true, constraints_, objective_)) return nb::none();
  const dense::Batch& batch = input.batch;
  const Index n = batch.shared.size;
  const auto given = read_argument(loads, true, input.owners);
  if (!given || given->single || given->rows != batch.rows || given->shape.size() != n)
    return nb::none();
  if (!dense::SimpleSets::is_differentiable(batch.shared) &&
      !dense::Model::suits(batch.shared, false))
    return nb::none();
  const auto x = read_argument(answers, true, input.owners);
  const auto table = read_argument(records, true, input.owners);
  const bool warm = x && x->rows == batch.rows && x->shape.size() == n && table && !table->single &&
                    table->rows == batch.rows &&
                    table->shape.size() == dense::record_size(batch.shared);
  nb::list widths;
  Index width = 0;
  for (const dense::Block& block : batch.shared.blocks) {
    widths.append(dense::adjoint_width(block, n));
    width += dense::adjoint_width(block, n);
  }
  const std::array<Index, 5> lengths{n, n, width, width, 1};
  std::array<void*, 5> entries{};
  std::array<nb::object, 5> arrays;
  for (std::size_t i = 0; i < arrays.size(); ++i) {
    arrays[i] = new_array({2, {batch.rows, lengths[i]}}, false, &entries[i]);
  }
  run(batch, allowed_threads, [&](dense::Workspace& workspace, Index row) {
    const auto part = [&](std::size_t i) {
      return static_cast<double*>(entries[i]) + row * lengths[i];
    };
    const auto own = [&](const std::optional<Argument>& argument) {
      return argument->per_row(dense::PerRow::kPoint, 0).row(row, workspace.earlier);
    };
    const bool done =
        workspace.differentiate(options_, warm ? own(x) : nullptr, warm ? own(table) : nullptr,
                                own(given), part(0), part(1), part(2), part(3));
    for (std::size_t i = 0; i < 4 && !done; ++i) std::fill_n(part(i), lengths[i], 0.0);
    *part(4) = done ? 1 : 0;
  });
  return nb::make_tuple(arrays[0], arrays[1], arrays[2], arrays[3], widths, arrays[4]);
}

nb::object solve(nb::handle y, nb::handle constraints, nb::handle objective, nb::handle tol) {
  const double accuracy = PyFloat_CheckExact(tol.ptr()) ? PyFloat_AS_DOUBLE(tol.ptr()) : 0;
  if (!(accuracy > 0 && accuracy < 1)) return nb::none();
  Projector once(constraints, objective, accuracy, dense::kInfinity, dense::kInfinity, false);
  return once.solve_one(y, nb::none(), true, false);
}

nb::object clip_rows(nb::handle points, nb::handle constraints, int threads) {
  Input input;
  if (!input.read(points, true, constraints, nb::none())) return nb::none();
  void* answers = nullptr;
  const bool single = input.point.single;
  const nb::object x = new_array(input.point.shape.with_first(input.batch.rows), single, &answers);
  bool done = false;
  {
    const nb::gil_scoped_release unlocked;
    done = dense::clip_rows(input.batch, single, threads, answers);
  }
  return done ? x : nb::none();
}

// The test of optimality at any x and multipliers, for holding it to the one in Python.
nb::object residuals(nb::handle y, nb::handle constraints, nb::handle objective, nb::handle start,
                     double tol, bool stalled) {
  Input input;
  dense::Guess guess;
  dense::Model model;
  if (!input.read(y, false, constraints, objective) || !read_start(start, input, guess))
    return nb::none();
  if (!model.load(input.batch.shared) || !model.cones.empty()) return nb::none();
  dense::Point point;
  point.evaluate(model, guess.x.data());
  const double *rows = guess.multipliers.data(), *balls = rows + model.normals.size();
  const dense::Residuals found = dense::Certificate().residuals(
      model, point, {rows, balls, balls + model.balls.size()}, tol, stalled);
  return nb::make_tuple(found.stationarity, found.violation, found.complementarity, found.holds,
                        found.lower_bound);
}

}  // namespace

void bind_dense(nb::module_& module) {
  import_numpy();
  const auto any = [] { return nb::arg().none(); };
  module.attr("most_order") = dense::Settings::kMostDiagonalOrder;
  module.def("make_block", &make_block, nb::arg(), any(), any(), any(), nb::arg());
  module.def("solve", &solve, any(), any(), any(), any());
  module.def("clip_rows", &clip_rows, any(), any(), nb::arg());
  module.def("residuals", &residuals, any(), any(), any(), any(), nb::arg(), nb::arg());
  nb::class_<Projector>(module, "Projector")
      .def(nb::init<nb::handle, nb::handle, double, double, double, bool>(), any(), any(),
           nb::arg(), nb::arg(), nb::arg(), nb::arg())
      .def("point", &Projector::point, any())
      .def("solve", &Projector::solve, any(), any())
      .def("batch", &Projector::batch, any(), any())
      .def("adjoint", &Projector::adjoint, any(), any(), any(), any(), any());
}

}  // namespace nearpoint::python
