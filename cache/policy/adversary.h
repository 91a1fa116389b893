// The request sequences that prove the lower bounds of α-paging. Each is endless, and numbers its
// pages from 0. Not thread-safe.
#pragma once

#include <cstddef>
#include <memory>
#include <random>
#include <vector>

#include "cache/policy/policy.h"

namespace alphafs {

// Always asks for one of k + 1 pages that its target has not cached. The target evicts at least
// every α requests and the optimum at most every k, so no deterministic policy beats k/α.
class DeterministicAdversary {
 public:
  // `target` is an empty policy of k = `pages`, which the adversary runs to see what it holds.
  DeterministicAdversary(std::unique_ptr<Policy> target, size_t pages);

  PageIndex Next();

 private:
  std::unique_ptr<Policy> target_;
  size_t pages_;
  PageIndex unseen_ = 0;  // The first page that has never been requested.
  std::vector<PageId> evicted_;
};

// Asks for k + 1 pages in turn, then for any of k + α with equal chance. Against this no policy,
// randomized or not, beats (H(k+α−1) − H(α−1)) / (H(2α−1) − H(α−1)) in expectation, where H(n)
// is the nth harmonic number.
class RandomizedAdversary {
 public:
  explicit RandomizedAdversary(const PolicyConfig& config);

  PageIndex Next();

 private:
  PolicyConfig config_;
  PageIndex unseen_ = 0;
  std::mt19937_64 random_;
};

}  // namespace alphafs
