#include "python/dense_blocks.hpp"

#include "dense/checks.hpp"
#include "dense/settings.hpp"

namespace nearpoint::python {
namespace {

using dense::Kind;
using dense::PerRow;

constexpr double kZero = 0;
// A larger matrix may go to the general solvers, whose own checks would then come on top.
constexpr Index kMostCheckedOrder = 128, kMostCheckedEntries = 200000;

nb::handle field(nb::handle block, int index) { return PyTuple_GET_ITEM(block.ptr(), index); }

long whole_number(nb::handle value) {
  int overflow = 0;
  return PyLong_Check(value.ptr()) ? PyLong_AsLongAndOverflow(value.ptr(), &overflow) : -1;
}

bool is_block(nb::handle value) {
  if (!PyTuple_CheckExact(value.ptr()) || PyTuple_GET_SIZE(value.ptr()) != kBlockSize) return false;
  const long kind = whole_number(field(value, kKind));
  return kind >= 0 && kind < static_cast<long>(Kind::kCount) &&
         whole_number(field(value, kPerRow)) >= 0;
}

// Reading such a matrix might copy it, to no purpose.
bool too_large(nb::handle matrix) { return entry_count(matrix) > dense::Settings::kMostRowEntries; }

bool is_symmetric(Kind kind) { return kind == Kind::kEllipsoid || kind == Kind::kQuadratic; }
bool has_rows(Kind kind) { return kind == Kind::kRows || kind == Kind::kLeastSquares; }

// Notes an argument that differs by row. False if it does not fit the batch.
bool note_rows(const Argument& argument, PerRow::Target target, dense::Batch& batch) {
  if (argument.rows < 0) return true;
  batch.arguments.push_back(argument.per_row(target, dense::count_of(batch.shared.blocks)));
  return argument.rows == batch.rows;
}

std::optional<dense::Matrix> as_matrix(const Argument& argument, bool symmetric) {
  const Shape& shape = argument.shape;
  const bool diagonal = shape.axes == 1 && symmetric;
  const Index rows = shape.lengths[0], columns = diagonal ? rows : shape.lengths[1];
  if ((shape.axes != 2 && !diagonal) || columns == 0 || (symmetric && rows != columns))
    return std::nullopt;
  return dense::Matrix{argument.entries(), rows, columns, diagonal,
                       argument.single ? dense::kSingleEps : dense::kEps};
}

// Append a block to `batch`. Its vectors must have `shape`, or one entry for each row of its
// matrix. If `shape` is not yet known, it is set from the block. Returns their length, or −1.
Index read_block(nb::handle tuple, std::optional<Shape>& shape, dense::Batch& batch,
                 Owners& owners) {
  dense::Block block;
  block.kind = static_cast<Kind>(whole_number(field(tuple, kKind)));
  block.first = block.second = {&kZero, 0};
  const long per_row = whole_number(field(tuple, kPerRow));
  const auto read = [&](int index, PerRow::Target target) {
    auto argument =
        read_argument(field(tuple, index), (per_row >> (index - kMatrix) & 1) != 0, owners);
    return argument && note_rows(*argument, target, batch) ? argument : std::nullopt;
  };

  const bool symmetric = is_symmetric(block.kind);
  const bool by_row =
      has_rows(block.kind) || (block.kind == Kind::kCone && !field(tuple, kMatrix).is_none());
  if (symmetric || by_row) {
    if ((per_row & 1) == 0 && too_large(field(tuple, kMatrix))) return -1;
    const auto argument = read(kMatrix, PerRow::kMatrix);
    const auto matrix = argument ? as_matrix(*argument, symmetric) : std::nullopt;
    if (!matrix || (shape && matrix->columns != shape->size())) return -1;
    if (matrix->rows == 0 && block.kind != Kind::kRows) return -1;
    block.matrix = *matrix;
  }
  for (const int index : {kFirst, kSecond}) {
    if (field(tuple, index).is_none()) continue;
    const auto argument = read(index, index == kFirst ? PerRow::kFirst : PerRow::kSecond);
    if (!argument) return -1;
    const Shape& own = argument->shape;
    if (own.axes > 0 && !by_row && !shape) shape = own;
    const Shape flat{1, {by_row || symmetric ? block.matrix.rows : shape ? shape->size() : 1}};
    const bool fits =
        own == flat || (!by_row && shape && own == *shape && own.size() == flat.size());
    if (own.axes > 0 ? !fits : block.kind == Kind::kHalfspace) return -1;
    (index == kFirst ? block.first : block.second) = {argument->entries(), own.axes > 0 ? 1 : 0};
  }
  if (block.kind == Kind::kHalfspace && block.first.step == 0) return -1;
  if (!field(tuple, kNumber).is_none()) {
    const auto argument = read(kNumber, PerRow::kNumber);
    if (!argument || argument->shape.axes > 0) return -1;
    if (argument->rows < 0) block.number = *argument->entries();
  }
  batch.shared.blocks.push_back(block);
  if (by_row || symmetric) return block.matrix.rows;
  return shape ? shape->size() : 1;
}

}  // namespace

nb::object make_block(int kind, nb::handle head, nb::handle arguments, nb::handle keys,
                      int per_row) {
  // A kind beyond the last asks for an objective's matrix, which must be definite.
  const bool objective = kind == static_cast<int>(Kind::kCount);
  if (objective) kind = static_cast<int>(Kind::kQuadratic);
  nb::object tuple = nb::steal(PyTuple_New(kBlockSize));
  if (!tuple.is_valid()) throw nb::python_error();
  PyTuple_SET_ITEM(tuple.ptr(), kKind, PyLong_FromLong(kind));
  PyTuple_SET_ITEM(tuple.ptr(), kHead, head.inc_ref().ptr());
  PyTuple_SET_ITEM(tuple.ptr(), kPerRow, PyLong_FromLong(per_row));
  dense::Batch batch;
  Owners owners;
  batch.rows = -1;
  for (int index = kMatrix; index < kBlockSize; ++index) {
    const nb::handle key = field(keys, index - kMatrix);
    const nb::handle given = key.is_none() ? key : PyDict_GetItem(arguments.ptr(), key.ptr());
    const bool own_rows = (per_row >> (index - kMatrix) & 1) != 0;
    if (index == kMatrix && !own_rows && entry_count(given) > kMostCheckedEntries)
      return nb::none();
    nb::object value = key.is_none() || own_rows ? nb::borrow(given) : as_floats(given);
    if (!value.is_valid()) return nb::none();
    if (own_rows) batch.rows = static_cast<Index>(nb::len(value));
    // The caller's list or array may change before Python converts it too.
    if (!value.is(given) && !PyFloat_Check(value.ptr())) arguments[key] = value;
    PyTuple_SET_ITEM(tuple.ptr(), index, value.release().ptr());
  }

  std::optional<Shape> shape;
  const Index length = read_block(tuple, shape, batch, owners);
  if (length < 0 || (length == 0 && kind != static_cast<int>(Kind::kRows))) return nb::none();
  const dense::Block& block = batch.shared.blocks[0];
  const dense::Matrix& matrix = block.matrix;
  const bool large = is_symmetric(block.kind) && matrix.rows > kMostCheckedOrder;
  if (matrix.dense() && large && per_row == 0) return nb::none();
  dense::Triangle work;
  std::vector<dense::Vector> buffers;
  for (Index row = 0; row < (per_row != 0 ? batch.rows : 1); ++row) {
    batch.select(row, batch.shared, buffers);
    const dense::Block vector{Kind::kHalfspace, {}, block.first, {}, 0};
    const bool valid =
        objective ? dense::is_definite(matrix, false, work) && dense::is_valid(vector, length, work)
                  : dense::is_valid(block, length, work);
    if (!valid) return nb::none();
  }
  return tuple;
}

bool Input::read(nb::handle points, bool rows, nb::handle constraints, nb::handle objective) {
  clear();
  auto given = read_argument(points, rows, owners);
  if (!given && !rows) {
    if (const nb::object floats = as_floats(points); floats.is_valid()) {
      given = read_argument(owners.emplace_back(floats), false, owners);
    }
  }
  if (!given || given->shape.axes == 0 || given->shape.size() == 0) return false;
  point = *given;
  batch.rows = point.rows;
  batch.shared.size = point.shape.size();
  batch.shared.point = point.entries();
  note_rows(point, PerRow::kPoint, batch);
  if (!read_objective(objective)) return false;
  PyObject* listed = constraints.ptr();
  if (!PyList_CheckExact(listed) && !PyTuple_CheckExact(listed))
    return read_constraint(constraints);
  for (Py_ssize_t i = 0; i < PySequence_Fast_GET_SIZE(listed); ++i) {
    if (!read_constraint(nb::borrow(PySequence_Fast_GET_ITEM(listed, i)))) return false;
  }
  return true;
}

bool Input::read_objective(nb::handle objective) {
  dense::Problem& problem = batch.shared;
  problem.metric = {};
  problem.metric_checked = is_block(objective);
  problem.projection = true;
  if (objective.is_none()) return true;
  bool per_row = false;
  if (problem.metric_checked) {
    problem.projection =
        whole_number(field(objective, kKind)) != static_cast<long>(Kind::kQuadratic);
    per_row = (whole_number(field(objective, kPerRow)) & 1) != 0;
    problem.metric_checked = !per_row;
    objective = field(objective, kMatrix);
  }
  if (!per_row && too_large(objective)) return false;
  const auto argument = read_argument(objective, per_row, owners);
  const auto matrix = argument ? as_matrix(*argument, true) : std::nullopt;
  if (!argument || !matrix || matrix->rows != problem.size) return false;
  problem.metric = *matrix;
  return note_rows(*argument, PerRow::kMetric, batch);
}

bool Input::read_constraint(nb::handle constraint) {
  static const nb::handle name = PyUnicode_InternFromString("_block");
  nb::object block =
      is_block(constraint) ? nb::borrow(constraint) : nb::getattr(constraint, name, nb::none());
  if (!is_block(block)) return false;
  blocks.push_back(owners.emplace_back(std::move(block)));
  std::optional<Shape> shape = point.shape;
  return read_block(blocks.back(), shape, batch, owners) >= 0;
}

nb::object Input::heads() const {
  nb::object tuple = nb::steal(PyTuple_New(dense::count_of(blocks)));
  if (!tuple.is_valid()) throw nb::python_error();
  for (Index i = 0; i < dense::count_of(blocks); ++i) {
    PyTuple_SET_ITEM(tuple.ptr(), i, field(blocks[i], kHead).inc_ref().ptr());
  }
  return tuple;
}

void Input::clear() {
  blocks.clear();
  owners.clear();
  batch.arguments.clear();
  batch.shared.blocks.clear();
}

}  // namespace nearpoint::python
