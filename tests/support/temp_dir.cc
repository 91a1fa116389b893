#include "tests/support/temp_dir.h"

#include <cstdlib>
#include <filesystem>

#include "ftl/base/check.h"

namespace alphafs::test {

TempDir::TempDir() : path_(std::filesystem::temp_directory_path() / "alphafs-test-XXXXXX") {
  ALPHAFS_CHECK(mkdtemp(path_.data()) != nullptr);
}

TempDir::~TempDir() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

}  // namespace alphafs::test
