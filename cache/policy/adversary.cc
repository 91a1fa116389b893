#include "cache/policy/adversary.h"

#include <utility>

namespace alphafs {

DeterministicAdversary::DeterministicAdversary(std::unique_ptr<Policy> target, size_t pages)
    : target_(std::move(target)), pages_(pages) {}

PageIndex DeterministicAdversary::Next() {
  PageId page;
  if (unseen_ <= pages_) {
    page.index = unseen_++;
  } else {
    page = evicted_.back();
    evicted_.pop_back();
  }
  target_->Request(page, Access::kRead, target_->size() >= pages_, evicted_);
  return page.index;
}

// The seed is inverted so that the requests are independent of an α-Mark with the same `config`.
RandomizedAdversary::RandomizedAdversary(const PolicyConfig& config)
    : config_(config), random_(~config.seed) {}

PageIndex RandomizedAdversary::Next() {
  return unseen_ <= config_.pages ? unseen_++ : random_() % (config_.pages + config_.alpha);
}

}  // namespace alphafs
