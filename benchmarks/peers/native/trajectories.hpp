// The loop over samples that every compiled peer shares.
#pragma once
#include <algorithm>
#include <cstdint>

// As `Batch` in driver.py.
struct Batch {
  int64_t trajectories, samples, width, drives, order;
  const int64_t* driven;  // where each active value goes in q
  const double *home, *actives;
  double* q;
};

// One sample's row of q, after `order + 1` or more solved ones; at order -1 it is the first.
struct Sample {
  double* q;
  int64_t width, order;

  double predicted(int64_t place) const {
    auto back = [&](int64_t steps) { return q[place - steps * width]; };
    switch (order) {
      case -1: return q[place];
      case 0: return back(1);
      case 1: return 2 * back(1) - back(2);
      case 2: return 3 * (back(1) - back(2)) + back(3);
      case 3: return 4 * (back(1) + back(3)) - 6 * back(2) - back(4);
      case 4: return 5 * (back(1) - back(4)) + 10 * (back(3) - back(2)) + back(5);
      default: return 6 * (back(1) + back(5)) - 15 * (back(2) + back(4)) + 20 * back(3) - back(6);
    }
  }
};

template <class Solve>
void for_each_sample(const Batch& batch, Solve solve) {
  const double* active = batch.actives;
  double* q = batch.q;
  for (int64_t trajectory = 0; trajectory < batch.trajectories; ++trajectory) {
    for (int64_t t = 0; t < batch.samples; ++t, q += batch.width) {
      std::copy_n(batch.home, batch.width, q);
      for (int64_t i = 0; i < batch.drives; ++i) q[batch.driven[i]] = *active++;
      solve(Sample{q, batch.width, std::min(t - 1, batch.order)});
    }
  }
}
