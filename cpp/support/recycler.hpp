// An allocator that keeps large blocks when they are freed, and hands them out again.
//
// The C library returns such blocks to the system, which clears every page before its next use.
// For a solve on long vectors that takes a third of the time.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <mutex>
#include <vector>

namespace nearpoint {

// `Source` has allocate(size, zeroed), reallocate(block, size) and release(block, size). The blocks
// in use and those kept never take more memory than those in use have taken at one time.
template <class Source>
class Recycler {
 public:
  explicit Recycler(Source source) : source_(source) { blocks_.reserve(kMostBlocks); }

  void* allocate(std::size_t size, bool zeroed) noexcept {
    if (size < kLarge) return source_.allocate(size, zeroed);
    if (void* block = reuse(size)) return zeroed ? std::memset(block, 0, size) : block;
    void* block = source_.allocate(size, zeroed);
    if (block != nullptr) track({block, size, true});
    return block;
  }

  void* reallocate(void* block, std::size_t size) noexcept {
    {
      const std::lock_guard<std::mutex> guard(lock_);
      if (const auto found = find(block); found != blocks_.end()) blocks_.erase(found);
    }
    return source_.reallocate(block, size);
  }

  void release(void* block, std::size_t size) noexcept {
    {
      const std::lock_guard<std::mutex> guard(lock_);
      if (const auto found = find(block); found != blocks_.end()) {
        found->in_use = false;
        return;
      }
    }
    source_.release(block, size);
  }

  // Releases the blocks that are kept. From now on every call goes straight to the source.
  void close() noexcept {
    const std::lock_guard<std::mutex> guard(lock_);
    shrink_to(0);
    blocks_.clear();
    closed_ = true;
  }

 private:
  static constexpr std::size_t kLarge = std::size_t{1} << 22, kMostBlocks = 256;

  struct Block {
    void* address;
    std::size_t size;
    bool in_use;
  };

  auto find(const void* address) {
    return std::find_if(blocks_.begin(), blocks_.end(),
                        [&](const Block& block) { return block.address == address; });
  }

  // A kept block of this size. If there is none, room is made for a new one.
  void* reuse(std::size_t size) {
    const std::lock_guard<std::mutex> guard(lock_);
    std::size_t used = size;
    for (Block& block : blocks_) {
      if (!block.in_use && block.size == size) {
        block.in_use = true;
        return block.address;
      }
      if (block.in_use) used += block.size;
    }
    shrink_to(peak_ > used ? peak_ - size : 0);
    return nullptr;
  }

  void track(const Block& fresh) {
    const std::lock_guard<std::mutex> guard(lock_);
    if (closed_ || blocks_.size() == kMostBlocks) return;
    blocks_.push_back(fresh);  // within the capacity
    std::size_t used = 0;
    for (const Block& block : blocks_) used += block.in_use ? block.size : 0;
    peak_ = std::max(peak_, used);
  }

  // Releases kept blocks, the oldest first, until all the blocks take at most `limit` bytes.
  void shrink_to(std::size_t limit) {
    std::size_t total = 0;
    for (const Block& block : blocks_) total += block.size;
    for (auto block = blocks_.begin(); block != blocks_.end() && total > limit;) {
      if (block->in_use) {
        ++block;
      } else {
        total -= block->size;
        source_.release(block->address, block->size);
        block = blocks_.erase(block);
      }
    }
  }

  Source source_;
  std::mutex lock_;
  std::vector<Block> blocks_;
  std::size_t peak_ = 0;
  bool closed_ = false;
};

}  // namespace nearpoint
