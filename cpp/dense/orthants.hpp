// l1 balls in a quadratic program.
//
// Within one orthant about its centre, a ball is one linear row, and the orthant's walls are
// bounds. An entry crosses a wall when the multiplier of that wall is more than the ball's kink can
// supply.
#pragma once

#include "dense/active_set.hpp"
#include "dense/model.hpp"

namespace nearpoint::dense {

class Orthants {
 public:
  // The balls become the rows of `program` from `first_row`, open until one is violated.
  void reset(const Model& model, ActiveSet& program, Index first_row);
  // Begin in the orthant of the program's x, if that is a guess on the boundary of some ball.
  void enter_if_reached();
  Status solve();
  const double* signs(Index ball) const { return signs_.data() + ball * model_->size; }

 private:
  double length(const L1Ball& ball) const;
  void enter();
  void set_walls(Index i);
  void set_rows();
  bool cross();

  const Model* model_ = nullptr;
  ActiveSet* program_ = nullptr;
  Index first_row_ = 0;
  bool entered_ = false;
  Vector signs_;
};

}  // namespace nearpoint::dense
