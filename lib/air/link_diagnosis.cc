#include <pilotloop/air/link_diagnosis.h>

namespace pilotloop {
namespace {

constexpr std::size_t most_senders = 16, most_findings = 16;
// Noise gives a header of version 2 a random key. A real sender's comes again within a few blocks.
constexpr std::uint16_t longest_block_step = 32;
constexpr std::int64_t frames_to_wait_for_words = 64;
// A transmitter that restarts changes the epoch too, but not so often.
constexpr std::int64_t short_epoch = 500, most_quick_changes = 4;
// A test for swapped I and Q costs a search. So many come at once, and then one in so many.
constexpr std::int64_t searches_a_swap_test = 16;

std::int64_t frames_to_believe(const Header& header) { return header.version == 1 ? 2 : 4; }

} // namespace

void LinkDiagnosis::note_own(const Header& header)
{
    if (epoch_ && header.epoch != *epoch_) {
        quick_changes_ = frames_of_epoch_ < short_epoch ? quick_changes_ + 1 : 1;
        frames_of_epoch_ = 0;
    }
    epoch_ = header.epoch;
    ++frames_of_epoch_;
    if (quick_changes_ >= most_quick_changes)
        report({"changing_epochs"});
}

bool LinkDiagnosis::wants_swap_test(bool has_signal)
{
    const bool early = has_signal && failures_with_signal_++ < searches_a_swap_test;
    return !swapped_ && (++failures_ % searches_a_swap_test == 0 || early);
}

void LinkDiagnosis::note_swapped()
{
    swapped_ = true;
    report({"swapped_iq"});
}

LinkDiagnosis::Sender& LinkDiagnosis::sender_of(const Header& header)
{
    const auto known = std::find_if(senders_.begin(), senders_.end(), [&](const Sender& sender) {
        return sender.last.version == header.version && sender.last.key == header.key;
    });
    if (known != senders_.end()) {
        std::rotate(known, known + 1, senders_.end());
        return senders_.back();
    }
    if (senders_.size() == most_senders)
        senders_.erase(senders_.begin());
    senders_.push_back(
        {header, 0, std::vector<std::uint16_t>(word_count_), std::vector<bool>(word_count_)});
    return senders_.back();
}

void LinkDiagnosis::note_other(const Header& header)
{
    Sender& sender = sender_of(header);
    const std::uint16_t step = header.block - sender.last.block;
    if (sender.frames > 0 && step == 0)
        return;
    const std::int64_t enough = frames_to_believe(header);
    const bool follows = header.epoch == sender.last.epoch && step <= longest_block_step;
    sender.frames = follows || sender.frames >= enough ? sender.frames + 1 : 1;
    sender.last = header;
    if (header.fill != Fill::counted) {
        sender.words[header.block % word_count_] = header.word;
        sender.has_word[header.block % word_count_] = true;
    }
    if (sender.frames < enough)
        return;
    mismatched_frames_ += sender.frames == enough ? enough : 1;
    const bool described = !std::count(sender.has_word.begin(), sender.has_word.end(), false) &&
                           streams_of_mask(crc_of_words(sender.words) ^ header.key) > 0;
    if (described)
        report({"other_settings", header.version, header.key, sender.words});
    else if (header.version == 1 || sender.frames >= frames_to_wait_for_words)
        report({"other_settings", header.version, header.key});
}

void LinkDiagnosis::report(const Finding& finding)
{
    const auto says_as_much = [&](const Finding& old) {
        return old.kind == finding.kind && old.version == finding.version &&
               old.key == finding.key && old.words.size() >= finding.words.size();
    };
    if (findings_.size() < most_findings &&
        std::none_of(findings_.begin(), findings_.end(), says_as_much))
        findings_.push_back(finding);
}

} // namespace pilotloop
