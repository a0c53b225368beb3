/* A light voice detector: three bands' levels against their recent floors.
 *
 * No threshold is absolute, so quiet speech counts as much as loud speech. It errs towards sending,
 * since the server has the last word on what is speech. Times are in frames of 10 ms. */
#include "record.h"
#include "tables.h"

enum {
    PRE_ROLL = 80,
    OPENING = DIGITWIRE_GATE_FRAMES, /* speech that is there from the start shows when it falls */
    FLOOR_BLOCK = 25,                /* a floor is the least level of the latest blocks */
    RISE = 3 << (LOG_BITS - 1)       /* 4.5 dB */
};

void digitwire_gate_init(digitwire_gate *gate, uint32_t hangover_ms) {
    memset(gate, 0, sizeof *gate);
    gate->hangover = hangover_ms / 10;
    for (int group = 0; group < DIGITWIRE_LEVELS; group++) {
        gate->peaks[group] = INT16_MIN;
        for (int block = 0; block < DIGITWIRE_GATE_BLOCKS; block++) {
            gate->floors[block][group] = INT16_MAX;
        }
    }
}

static bool is_voice(digitwire_gate *gate, const digitwire_frame *frame) {
    /* Frames that overlap so much would smooth too little. */
    const bool is_dense = frame->step == 1;
    if (is_dense && frame->index % 2) {
        return false;
    }
    memcpy(gate->recent[gate->recent_at], frame->levels, sizeof frame->levels);
    gate->recent_at = (uint8_t)((gate->recent_at + 1) % DIGITWIRE_GATE_SMOOTHING);
    gate->has_level |= !gate->recent_at;
    if (!gate->has_level) {
        return false;
    }
    gate->block_age = (uint8_t)(gate->block_age + frame->step + is_dense);
    const bool is_new_block = gate->block_age >= FLOOR_BLOCK;
    if (is_new_block) {
        gate->block_age -= FLOOR_BLOCK;
        gate->block_at = (uint8_t)((gate->block_at + 1) % DIGITWIRE_GATE_BLOCKS);
    }
    bool voice = false;
    for (int group = 0; group < DIGITWIRE_LEVELS; group++) {
        int32_t level = 0;
        for (int i = 0; i < DIGITWIRE_GATE_SMOOTHING; i++) {
            level += gate->recent[i][group];
        }
        level /= DIGITWIRE_GATE_SMOOTHING;
        int16_t *latest = &gate->floors[gate->block_at][group];
        if (is_new_block || level < *latest) {
            *latest = (int16_t)level;
        }
        if (gate->age > OPENING || level > gate->peaks[group]) {
            gate->peaks[group] = (int16_t)level;
        }
        for (int block = 0; block < DIGITWIRE_GATE_BLOCKS; block++) {
            voice |= gate->peaks[group] > gate->floors[block][group] + RISE;
        }
    }
    return voice;
}

/* The `back`-th record from the end, where 1 is the latest. */
static uint8_t *held(digitwire_gate *gate, int back) {
    const int at = gate->end - back;
    return gate->records[at < 0 ? at + DIGITWIRE_GATE_FRAMES : at];
}

static void open_burst(digitwire_gate *gate) {
    const int wanted = gate->age <= OPENING ? OPENING : gate->pre_roll;
    int time = 0;
    for (gate->unread = 0; gate->unread < gate->count && time < wanted;) {
        time += record_tag(held(gate, ++gate->unread));
    }
    gate->unread_time = (uint16_t)time;
    gate->is_open = true;
}

int digitwire_gate_push(digitwire_gate *gate, const digitwire_frame *frame) {
    if (gate->unread || gate->is_ending || frame->step < 1 || frame->step > DIGITWIRE_MAX_STEP ||
        (gate->count && frame->index != gate->next_index)) {
        return DIGITWIRE_ERR_ARGUMENT;
    }
    write_record(gate->records[gate->end], frame->bits, frame->step);
    gate->end = gate->end == DIGITWIRE_GATE_FRAMES - 1 ? 0 : gate->end + 1;
    if (gate->count < DIGITWIRE_GATE_FRAMES) {
        gate->count++;
    }
    gate->next_index = frame->index + frame->step;
    if (gate->age <= OPENING) {
        gate->age += frame->step;
    }
    if (gate->pre_roll < PRE_ROLL) {
        gate->pre_roll += frame->step;
    }
    if (gate->is_open) {
        gate->unread = 1;
        gate->unread_time = frame->step;
        gate->quiet += frame->step;
    }
    if (is_voice(gate, frame)) {
        if (!gate->is_open) {
            open_burst(gate);
        }
        gate->quiet = 0;
        gate->age = OPENING + 1;
    } else if (gate->quiet >= gate->hangover) {
        digitwire_gate_close(gate);
    }
    return 0;
}

void digitwire_gate_close(digitwire_gate *gate) {
    if (gate->is_open) {
        gate->is_open = false;
        gate->is_ending = true;
        /* The next burst may repeat the later half of this silence, but none of the speech. */
        gate->pre_roll = (uint8_t)(gate->quiet / 2 < PRE_ROLL ? gate->quiet / 2 : PRE_ROLL);
    }
}

int digitwire_gate_pop(digitwire_gate *gate, digitwire_frame *frame) {
    if (!gate->unread) {
        const bool is_ending = gate->is_ending;
        gate->is_ending = false;
        return is_ending ? DIGITWIRE_GATE_END : 0;
    }
    const uint8_t *record = held(gate, gate->unread--);
    memset(frame, 0, sizeof *frame);
    write_record(frame->bits, record, 0);
    frame->step = (uint8_t)record_tag(record);
    frame->index = gate->next_index - gate->unread_time;
    gate->unread_time -= frame->step;
    return DIGITWIRE_GATE_FRAME;
}
