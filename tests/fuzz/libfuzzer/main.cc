// Usage: alphafs_fuzz --target=NAME CORPUS [libFuzzer's flags]
// The target's seeds are first added to the directory CORPUS. Without a target, lists them.
#include <cstdint>
#include <cstdio>
#include <cstdlib>

#include "absl/strings/str_cat.h"
#include "tests/fuzz/targets.h"

namespace {

bool (*run)(absl::string_view input) = nullptr;

void WriteSeeds(const alphafs::test::FuzzTarget& target, const char* corpus) {
  for (size_t i = 0; i < target.seeds.size(); ++i) {
    std::FILE* file = std::fopen(absl::StrCat(corpus, "/seed-", i).c_str(), "wb");
    if (file == nullptr) return;  // It is one input, to be run again.
    std::fwrite(target.seeds[i].data(), 1, target.seeds[i].size(), file);
    std::fclose(file);
  }
}

}  // namespace

// NOLINTNEXTLINE(readability-non-const-parameter): libFuzzer declares it.
extern "C" int LLVMFuzzerInitialize(int* argc, char*** argv) {
  const std::vector<alphafs::test::FuzzTarget> targets = alphafs::test::FuzzTargets();
  for (const auto& target : targets) {
    if (*argc < 3 || (*argv)[1] != absl::StrCat("--target=", target.name)) continue;
    run = target.run;
    WriteSeeds(target, (*argv)[2]);
    return 0;
  }
  for (const auto& target : targets) std::puts(std::string(target.name).c_str());
  std::exit(*argc == 1 ? 0 : 2);
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  run({reinterpret_cast<const char*>(data), size});
  return 0;
}
