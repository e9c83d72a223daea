// Newton's method on the loops of a kinematic tree. An Engine supplies the tree's kinematics:
//   double* positions();  void update();
//   Pose pose(joint);  Twist twist(freedom), in the world and about its origin.
#pragma once
#include <Eigen/Geometry>
#include <cmath>
#include <vector>

#include "trajectories.hpp"

using Vector = Eigen::Vector3d;
using Rotation = Eigen::Matrix<double, 3, 3, Eigen::RowMajor>;
struct Pose { Rotation rotation; Vector origin; };
struct Twist { Vector angular, linear; };

// These are as in tree.py.
enum Kind : int64_t { HINGE, SLIDE, BALL };
struct Placement { int64_t parent; double rotation[9], origin[3]; };  // the world is -1
struct Joint {
  Placement at;
  int64_t kind, position, freedom, places[3], columns[3];  // an input has column -1
  double axis[3], sign;
};
struct Loop { int64_t ends[2], rows[6], point; };  // a dropped row is -1
struct Tree {
  int64_t joint_count, end_count, loop_count, coupling_count, unknowns, width, iterations;
  double size, tolerance;
  const Joint* joints;
  const Placement* ends;
  const Loop* loops;
  const int64_t* passive;
  const double* couplings;  // each is a weight for every entry of q, then a constant
};

template <class Engine>
class Newton {
 public:
  Newton(const Tree& tree, Engine engine)
      : tree(tree), engine(std::move(engine)), n(tree.unknowns), poses(tree.end_count),
        ball_rates(tree.joint_count), residual(n), block(n * n) {}

  // With `polish`, a residual within tolerance still gets its step, which helps the predictor.
  void solve(const Sample& sample, bool polish) {
    double* q = sample.q;
    for (int64_t j = 0; j < n; ++j) q[tree.passive[j]] = sample.predicted(tree.passive[j]);
    for (int64_t iteration = 0; iteration < tree.iterations; ++iteration) {
      move_to(q);
      const bool closed = find_residual(q) <= tree.tolerance;
      if (closed && !polish) return;
      find_block();
      eliminate();
      for (int64_t j = 0; j < n; ++j) q[tree.passive[j]] -= residual[j];
      if (closed) return;
    }
  }

 private:
  void move_to(const double* q) {
    for (int64_t j = 0; j < tree.joint_count; ++j) {
      const Joint& joint = tree.joints[j];
      double* position = engine.positions() + joint.position;
      if (joint.kind != BALL) {
        *position = q[joint.places[0]];
        continue;
      }
      const Vector w = joint.sign * Vector(q[joint.places[0]], q[joint.places[1]], q[joint.places[2]]);
      const double square = w.squaredNorm() + 1e-16, angle = std::sqrt(square);
      const double sine = std::sin(angle / 2) / angle, cosine = std::cos(angle / 2);
      position[Engine::scalar_part] = cosine;
      Vector::Map(position + Engine::vector_part) = sine * w;
      // From the rotation vector's rate to the angular velocity in the moving frame.
      Rotation hat;
      hat << 0, -w.z(), w.y(), w.z(), 0, -w.x(), -w.y(), w.x(), 0;
      const double second = (1 - 2 * sine * cosine) / square;
      ball_rates[j] = joint.sign * (Rotation::Identity() - 2 * sine * sine * hat + second * hat * hat);
    }
    engine.update();
    for (int64_t e = 0; e < tree.end_count; ++e) {
      const Placement& end = tree.ends[e];
      const Pose body = end.parent < 0 ? Pose{Rotation::Identity(), Vector::Zero()} : engine.pose(end.parent);
      poses[e] = {body.rotation * Rotation::Map(end.rotation),
                  body.origin + body.rotation * Vector::Map(end.origin)};
    }
  }

  double find_residual(const double* q) {
    for (const Loop* loop = tree.loops; loop < tree.loops + tree.loop_count; ++loop) {
      const Pose &plus = poses[loop->ends[0]], &minus = poses[loop->ends[1]];
      const Rotation m = plus.rotation * minus.rotation.transpose();
      const Vector skew = 0.5 * Vector(m(2, 1) - m(1, 2), m(0, 2) - m(2, 0), m(1, 0) - m(0, 1));
      const Vector gap = (plus.origin - minus.origin) * (1 / tree.size);
      for (int i = 0; i < 6; ++i)
        if (loop->rows[i] >= 0) residual[loop->rows[i]] = i < 3 ? skew[i] : gap[i - 3];
    }
    for (int64_t c = 0; c < tree.coupling_count; ++c) {
      double sum = weights(c)[tree.width];
      for (int64_t i = 0; i < tree.width; ++i) sum += weights(c)[i] * q[i];
      residual[n - tree.coupling_count + c] = sum;
    }
    double largest = 0;
    for (double entry : residual) largest = std::max(largest, std::abs(entry));
    return largest;
  }

  void find_block() {
    std::fill(block.begin(), block.end(), 0.0);
    for (const Loop* loop = tree.loops; loop < tree.loops + tree.loop_count; ++loop) {
      add_path(*loop, loop->ends[0], 1.0);
      add_path(*loop, loop->ends[1], -1.0);
    }
    for (int64_t c = 0; c < tree.coupling_count; ++c)
      for (int64_t j = 0; j < n; ++j) row(n - tree.coupling_count + c)[j] = weights(c)[tree.passive[j]];
  }

  // Only the joints above an end move it, so this is cheaper than an engine's dense Jacobian.
  void add_path(const Loop& loop, int64_t end, double sign) {
    for (int64_t j = tree.ends[end].parent; j >= 0; j = tree.joints[j].at.parent) {
      const Joint& joint = tree.joints[j];
      for (int k = 0; k < 3; ++k) {
        if (joint.columns[k] < 0) continue;
        const Twist twist = joint.kind == BALL ? ball_twist(j, k) : engine.twist(joint.freedom);
        const Vector velocity = (twist.linear + twist.angular.cross(poses[end].origin)) * (1 / tree.size);
        for (int i = 0; i < 6; ++i)
          if (loop.rows[i] >= 0)
            row(loop.rows[i])[joint.columns[k]] += sign * (i < 3 ? twist.angular[i] : velocity[i - 3]);
      }
    }
  }

  Twist ball_twist(int64_t j, int k) const {
    Twist sum{Vector::Zero(), Vector::Zero()};
    for (int i = 0; i < 3; ++i) {
      const Twist twist = engine.twist(tree.joints[j].freedom + i);
      sum.angular += ball_rates[j](i, k) * twist.angular;
      sum.linear += ball_rates[j](i, k) * twist.linear;
    }
    return sum;
  }

  // Gaussian elimination with row pivoting, which skips zeros. It leaves the step in `residual`.
  void eliminate() {
    for (int64_t k = 0; k < n; ++k) {
      int64_t best = k;
      for (int64_t i = k + 1; i < n; ++i)
        if (std::abs(row(i)[k]) > std::abs(row(best)[k])) best = i;
      if (best != k) {
        std::swap_ranges(row(k) + k, row(k) + n, row(best) + k);
        std::swap(residual[k], residual[best]);
      }
      row(k)[k] = 1 / row(k)[k];
      for (int64_t i = k + 1; i < n; ++i) {
        if (row(i)[k] == 0) continue;
        const double factor = row(i)[k] * row(k)[k];
        for (int64_t j = k + 1; j < n; ++j) row(i)[j] -= factor * row(k)[j];
        residual[i] -= factor * residual[k];
      }
    }
    for (int64_t k = n - 1; k >= 0; --k) {
      residual[k] *= row(k)[k];
      for (int64_t i = 0; i < k; ++i) residual[i] -= row(i)[k] * residual[k];
    }
  }

  double* row(int64_t i) { return block.data() + i * n; }
  const double* weights(int64_t coupling) const { return tree.couplings + coupling * (tree.width + 1); }

  Tree tree;
  Engine engine;
  int64_t n;
  std::vector<Pose> poses;
  std::vector<Rotation> ball_rates;
  std::vector<double> residual, block;
};

template <class Engine>
void solve_batch(const Batch& batch, std::vector<Newton<Engine>>& systems, bool polish) {
  for_each_sample(batch, [&](const Sample& sample) {
    for (auto& system : systems) system.solve(sample, polish);
  });
}
