#include "fs/core/inode_table.h"

#include <optional>
#include <string>

#include "fs/core/namespace_reader.h"
#include "fs/core/schema.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

// A volume may have one inode for this many bytes of its size.
constexpr uint64_t kVolumeBytesPerInode = 256;

}  // namespace

absl::Status InodeTable::Start() {
  {
    WriterLock lock(mutex_);
    ASSIGN_OR_RETURN(const std::optional<std::string> value, ftl_.Get(MakeKey(kTotalsKey)));
    ASSIGN_OR_RETURN(const Totals totals, DecodeTotals(value.value_or("")));
    next_ino_ = totals.next_ino;
    count_ = totals.inodes;
  }
  const ReadView view(*this);
  return Annotate(view.Load(kRootIno).status(), "the root directory cannot be read");
}

uint64_t InodeTable::max_count() const { return ftl_.geometry().size / kVolumeBytesPerInode; }

}  // namespace alphafs
