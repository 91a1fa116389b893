// One pair of the ordered key-value store.
#pragma once

#include <string>

namespace alphafs {

struct KeyValue {
  std::string key;
  std::string value;
};

}  // namespace alphafs
