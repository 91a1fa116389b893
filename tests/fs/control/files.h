// Whole files as strings.
#pragma once

#include <fstream>
#include <iterator>
#include <string>

namespace alphafs::test {

inline std::string Slurp(const std::string& path) {
  std::ifstream file(path);
  return {std::istreambuf_iterator<char>(file), {}};
}

}  // namespace alphafs::test
