// A strictly convex quadratic program, by the dual active-set method of Goldfarb and Idnani (1983):
//
//     minimise slopeᵀ(x − anchor) + ½(x − anchor)ᵀW(x − anchor)
//     subject to lower ≤ x ≤ upper and row_lower ≤ Ax ≤ row_upper.
//
// It starts from any working set. While many constraints must change, they change together, as in
// block principal pivoting. That may cycle, so the dual method finishes.
#pragma once

#include <utility>
#include <vector>

#include "dense/factors.hpp"

namespace nearpoint::dense {

enum class Status : std::uint8_t { kSolved, kInfeasible, kUnfinished };

// The multipliers are positive at an upper bound and negative at a lower one. After `kInfeasible`
// they are the weights of a combination of the constraints that no point satisfies.
struct Limits {
  Vector lower, upper, multipliers;
  std::vector<Side> sides;

  void reset(Index count);
  double held(Index i) const { return sides[i] > 0 ? upper[i] : lower[i]; }
  // The sign that a multiplier must have: none for an equality.
  double sign(Index i) const { return lower[i] == upper[i] ? 0 : sides[i]; }
};

class ActiveSet {
 public:
  Hessian hessian;
  Vector anchor, slope, x;
  Limits bounds, rows;
  std::vector<const double*> normals;
  Vector norms;  // of the normals

  // Make room, with every limit open and the working set empty.
  void reset(Index size, Index row_count);
  // Call this after changing W, the sides, or the free entries of a row in the working set.
  void invalidate() { factored_ = false; }
  // Put a row in the working set, unless it depends on that set.
  void activate(Index row, Side side);
  Status solve();

 private:
  struct Violated {
    bool is_row = false;
    Index index = -1;
    Side side = 0;
    double amount = 0;
  };

  struct Blocking {
    Index index;
    double step;
  };

  Index size() const { return count_of(x); }
  bool refactor();
  bool correct();
  bool pivot_blocks();
  bool drop_wrong_signs(bool& dropped);
  bool wrong_sign(const Limits& limits, Index i, double length) const;
  bool worth_refactoring(Index changes) const;
  Violated most_violated();
  Violated most_violated_beyond_rounding(double noise) const;
  std::pair<Blocking, Blocking> ratio_test(double sign, double negligible, bool any_fixed);
  Status add(Violated violated);
  bool within_rounding(const Violated& violated) const;
  double rounding(Index row, double bound) const;
  void record_proof(const Violated& violated);
  void append(Index row, Side side);
  void drop(Index position);
  bool release(Index variable);

  Factors factors_;
  bool factored_ = false;
  std::vector<Index> active_;  // the rows in the working set, in the order of the factors
  std::vector<const double*> active_normals_;
  Index steps_left_ = 0;
  double force_noise_ = 0;        // the rounding of the gradient's entries
  std::vector<Index> tolerated_;  // rows, or −1 − variables, that only rounding violates
  Vector levels_;                 // Ax
  Vector force_, step_, change_, scores_, signs_;
};

}  // namespace nearpoint::dense
