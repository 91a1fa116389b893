// A set of numbered pages in the order of their last use, which is the models' LRU cache. Not
// thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace alphafs {

class LruList {
 public:
  // An empty list, for the pages numbered below `pages`.
  explicit LruList(uint32_t pages) : links_(pages + size_t{1}), head_(pages) {
    links_[head_] = {head_, head_};
  }

  bool Contains(uint32_t page) const { return links_[page].newer != kAbsent; }
  size_t size() const { return size_; }

  // Makes `page` the newest, adding it if need be.
  void Touch(uint32_t page);
  void Remove(uint32_t page);
  uint32_t RemoveOldest();

 private:
  static constexpr uint32_t kAbsent = UINT32_MAX;
  struct Link {
    uint32_t newer = kAbsent;
    uint32_t older = kAbsent;
  };

  std::vector<Link> links_;  // A ring through `head_`.
  uint32_t head_;
  size_t size_ = 0;
};

}  // namespace alphafs
