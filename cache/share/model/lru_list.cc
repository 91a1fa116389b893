#include "cache/share/model/lru_list.h"

#include <utility>

namespace alphafs {

void LruList::Touch(uint32_t page) {
  if (Contains(page)) Remove(page);
  const uint32_t newest = links_[head_].older;
  links_[page] = {.newer = head_, .older = newest};
  links_[newest].newer = page;
  links_[head_].older = page;
  ++size_;
}

void LruList::Remove(uint32_t page) {
  const Link link = std::exchange(links_[page], {});
  links_[link.newer].older = link.older;
  links_[link.older].newer = link.newer;
  --size_;
}

uint32_t LruList::RemoveOldest() {
  const uint32_t oldest = links_[head_].newer;
  Remove(oldest);
  return oldest;
}

}  // namespace alphafs
