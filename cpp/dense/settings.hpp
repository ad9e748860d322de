// The tuning constants of the dense solver.
#pragma once

#include "support/simd.hpp"

namespace nearpoint::dense {

struct Settings {
  // Sizes beyond which the general solvers measure faster.
  static constexpr Index kMostDenseOrder = 1000;  // with a dense Hessian
  // If it is factorised again and again, by Newton's method or in each orthant of an l1 ball.
  static constexpr Index kMostRefactorisedOrder = 500;
  static constexpr Index kMostSmoothOrder = 220;  // the same, without bounds or many rows
  static constexpr Index kFewRows = 8;
  static constexpr Index kMostDiagonalOrder = 5000;  // with a diagonal one
  static constexpr Index kMostRowEntries = 2000000;
  static constexpr Index kMostConeOrder = 200;

  // Active-set method.
  static constexpr double kDependent = 1e-13;  // the angle below which a normal counts as dependent
  static constexpr Index kStepsPerConstraint = 10;
  static constexpr int kRefinements = 4;
  static constexpr double kSmallCorrection = 1e-3;  // relative to x; a larger one is refined
  static constexpr int kBlockPivotRetries = 2;      // that fail to lower the count of changes
  static constexpr int kOrthantChanges = 200;
  static constexpr double kReached = 1 - 1e-6;  // of its radius, for a guess to lie on an l1 ball

  // Newton's method on the multipliers.
  static constexpr int kNewtonSteps = 100;
  static constexpr int kLineSearchTrials = 25;
  static constexpr double kArmijo = 1e-4;
  static constexpr double kSteepSlope = 0.3;  // fraction left after a step, to double the next
  static constexpr double kDiverging = 1e6;   // Σλ‖∇h‖ over ‖∇f‖, from which a proof is tried
  static constexpr int kStalls = 4;           // tests in a row that fail to halve the error

  // Cones.
  static constexpr Index kCuts = 6;           // kept for each
  static constexpr double kParallel = 0.999;  // the cosine beyond which an earlier one is dropped
  static constexpr double kMostCurvature = 1e5;  // relative to the objective's
  static constexpr double kOrigin = 4e-15;       // of the unit of length: a shorter x is rounding

  // Acceptance. Nearer each boundary than this fraction of `tol`, a shallow corner hides no error.
  static constexpr double kOnBoundary = 1e-3;
  static constexpr int kRestorations = 3;
};

}  // namespace nearpoint::dense
