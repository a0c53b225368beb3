#include "backlog.h"

static void write_marker(uint8_t *record, uint32_t index, int tag) {
    memcpy(record, &index, sizeof index);
    record[LAST_BYTE] = (uint8_t)tag;
}

static void drop_records(digitwire_backlog *backlog, size_t count) {
    backlog->head = (backlog->head + count) % backlog->capacity;
    backlog->size -= count;
}

bool digitwire_backlog_open(digitwire_backlog *backlog, uint32_t index, int tag) {
    if (backlog->size + 3 > backlog->capacity) { /* with one frame and the end */
        return false;
    }
    write_marker(backlog_record(backlog, backlog->size++), index, tag);
    backlog->next_index = index;
    backlog->is_open = true;
    return true;
}

bool digitwire_backlog_add(digitwire_backlog *backlog, const digitwire_frame *frame) {
    if (backlog->size + 2 > backlog->capacity) {
        return false;
    }
    write_record(backlog_record(backlog, backlog->size++), frame->bits, frame->step);
    backlog->next_index += frame->step;
    return true;
}

void digitwire_backlog_close(digitwire_backlog *backlog, int tag) {
    if (backlog->is_open) {
        write_marker(backlog_record(backlog, backlog->size++), 0, tag);
        backlog->closed++;
        backlog->is_open = false;
    }
}

uint32_t digitwire_backlog_start(const digitwire_backlog *backlog) {
    uint32_t index;
    memcpy(&index, backlog_record(backlog, 0), sizeof index);
    return index;
}

size_t digitwire_backlog_settle(digitwire_backlog *backlog, uint32_t index, int tag) {
    uint32_t start = digitwire_backlog_start(backlog);
    size_t count = 0;
    for (; is_before(start, index); count++) {
        const int step = backlog_tag(backlog, count + 1);
        if (step == NO_RECORD || step > DIGITWIRE_MAX_STEP) {
            break;
        }
        start += (uint32_t)step;
    }
    drop_records(backlog, count);
    write_marker(backlog_record(backlog, 0), start, tag);
    return count;
}

void digitwire_backlog_drop(digitwire_backlog *backlog) {
    if (!backlog->closed) {
        backlog->size = 0;
        backlog->is_open = false;
        return;
    }
    size_t end = 1;
    while (backlog_tag(backlog, end) < END) {
        end++;
    }
    drop_records(backlog, end + 1);
    backlog->closed--;
}
