#pragma once

#include <pilotloop/linalg/matrix.h>

#include <algorithm>

namespace pilotloop {

/// Numbers that wait their turn, in one piece of memory. A std::vector would construct complex ones
/// one by one, and move them all whenever the first go.
template <class Item> class Fifo {
public:
    Index size() const { return end_ - begin_; }
    /// These hold until more are added.
    Item* data() { return storage_.data() + begin_; }
    const Item* data() const { return storage_.data() + begin_; }

    /// Each returns where the new ones are.
    Item* append(const Item* items, Index count)
    {
        Item* const room = grow(count);
        std::copy_n(items, count, room);
        return room;
    }
    Item* append_zeros(Index count)
    {
        Item* const room = grow(count);
        std::fill_n(reinterpret_cast<char*>(room), count * sizeof(Item), 0);
        return room;
    }
    /// For the caller to write.
    Item* grow(Index count)
    {
        if (size() == 0 || end_ + count > storage_.size()) {
            if (begin_ > 0)
                std::copy(data(), data() + size(), storage_.data());
            end_ = size();
            begin_ = 0;
            if (2 * (end_ + count) > storage_.size()) // so that moves stay rare
                storage_.conservativeResize(3 * (end_ + count));
        }
        end_ += count;
        return storage_.data() + end_ - count;
    }
    void drop(Index count) { begin_ += count; }

private:
    Eigen::Matrix<Item, Eigen::Dynamic, 1> storage_;
    Index begin_ = 0, end_ = 0;
};

} // namespace pilotloop
