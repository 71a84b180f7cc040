#pragma once

#include <pilotloop/air/header.h>

#include <algorithm>

namespace pilotloop {

/// What marks a link's frames as its own, whatever the waveform.
class LinkIdentity {
public:
    /// `words` hold the link's id and the settings that both ends must share. Headers of version 2
    /// carry them in turn, so that a receiver with others can name the difference.
    /// Frames of version 1 are taken with any of `version_1_keys`, and sent with the first.
    LinkIdentity(int version, std::vector<std::uint16_t> words,
                 std::vector<std::uint16_t> version_1_keys)
        : version_(version), words_(std::move(words)), version_1_keys_(std::move(version_1_keys)),
          key_(crc_of_words(words_))
    {
        if (words_.empty() || !(version == 2 || (version == 1 && !version_1_keys_.empty())))
            throw std::invalid_argument("a link needs words, and version 2 or a key of version 1");
    }

    /// Of the frames that are sent.
    int version() const { return version_; }
    std::size_t word_count() const { return words_.size(); }

    /// For a frame with `count` data symbols, where `room` would fit.
    Header header(std::uint8_t epoch, std::uint16_t block, Index count, Index room) const
    {
        if (version_ == 1 || (0 < count && count < room))
            return {version_,      epoch,
                    block,         version_ == 1 ? version_1_keys_[0] : key_,
                    Fill::counted, static_cast<std::uint16_t>(count)};
        return {2, epoch, block, key_, count ? Fill::full : Fill::idle, word_of(block)};
    }

    bool owns(const Header& header) const
    {
        if (header.version == 1)
            return std::count(version_1_keys_.begin(), version_1_keys_.end(), header.key) > 0;
        return header.key == key_ &&
               (header.fill == Fill::counted || header.word == word_of(header.block));
    }

private:
    std::uint16_t word_of(std::uint16_t block) const { return words_[block % words_.size()]; }

    int version_;
    std::vector<std::uint16_t> words_, version_1_keys_;
    std::uint16_t key_;
};

} // namespace pilotloop
