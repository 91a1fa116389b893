#include "ftl/device/signatures.h"

#include <blkid/blkid.h>
#include <fcntl.h>

#include <memory>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/safe_path.h"

namespace alphafs {
namespace {

// Steps through the signatures on a device. libblkid's I/O is not aligned, so it gets a descriptor
// of its own.
class Signatures {
 public:
  Signatures(const std::string& path, int flags)
      : fd_(SafeOpen(path, "", flags).value_or(UniqueFd())),
        probe_(blkid_new_probe(), blkid_free_probe) {
    usable_ = fd_.valid() && probe_ && blkid_probe_set_device(probe_.get(), fd_.get(), 0, 0) == 0;
    if (!usable_) return;
    blkid_probe_set_superblocks_flags(
        probe_.get(), BLKID_SUBLKS_TYPE | BLKID_SUBLKS_MAGIC | BLKID_SUBLKS_BADCSUM);
    blkid_probe_enable_partitions(probe_.get(), 1);
    blkid_probe_set_partitions_flags(probe_.get(), BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
  }

  bool Next() { return usable_ && blkid_do_probe(probe_.get()) == 0; }
  bool Erase() { return blkid_do_wipe(probe_.get(), /*dryrun=*/0) == 0; }

  std::string Describe() const {
    if (const char* const type = Value("PTTYPE")) {
      return absl::StrCat("a partition table (", type, ")");
    }
    const char* const type = Value("TYPE");
    return absl::StrCat("a filesystem (", type != nullptr ? type : "unknown", ")");
  }

  // A signature whose place libblkid does not tell counts as lying beyond all others.
  uint64_t Offset() const {
    const char* const text = Value(Value("PTTYPE") ? "PTMAGIC_OFFSET" : "SBMAGIC_OFFSET");
    uint64_t offset = 0;
    return text != nullptr && absl::SimpleAtoi(text, &offset) ? offset : UINT64_MAX - 1;
  }

 private:
  const char* Value(const char* name) const {
    const char* value = nullptr;
    return blkid_probe_lookup_value(probe_.get(), name, &value, nullptr) == 0 ? value : nullptr;
  }

  UniqueFd fd_;
  std::unique_ptr<blkid_struct_probe, void (*)(blkid_probe)> probe_;
  bool usable_ = false;
};

}  // namespace

std::string DescribeSignature(const std::string& path, uint64_t end) {
  for (Signatures signatures(path, O_RDONLY); signatures.Next();) {
    if (signatures.Offset() < end) return signatures.Describe();
  }
  return "";
}

absl::Status EraseSignatures(const std::string& path) {
  for (Signatures signatures(path, O_RDWR); signatures.Next();) {
    if (!signatures.Erase()) return SystemError("cannot erase " + Quote(path));
  }
  return absl::OkStatus();
}

}  // namespace alphafs
