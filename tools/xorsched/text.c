#include "tools/xorsched/text.h"

enum {
    BYTE_ORDER_MARK = 0xfeff,
};

void text_start(struct text *text, FILE *stream)
{
    int first = getc(stream), second = first == EOF ? EOF : getc(stream);
    /* Without a mark, the zero half of an ASCII character gives UTF-16 away. */
    bool big = (first == 0xfe && second == 0xff) || (first == 0 && second > 0);
    bool little = (first == 0xff && second == 0xfe) || (first > 0 && second == 0);
    *text = (struct text){
        .stream = stream, .utf16 = big || little, .big_endian = big, .ahead = {first, second}};
}

static int next_byte(struct text *text)
{
    return text->used < 2 ? text->ahead[text->used++] : getc(text->stream);
}

static int next_utf16(struct text *text)
{
    int first = next_byte(text);
    if (first == EOF)
        return EOF;
    int second = next_byte(text);
    if (second == EOF)
        return TEXT_INVALID;
    return text->big_endian ? first << 8 | second : second << 8 | first;
}

static int next_utf8(struct text *text)
{
    int lead = next_byte(text);
    if (lead < 0x80)
        return lead;
    if (lead < 0xc2 || lead > 0xf4)
        return TEXT_INVALID;
    int more = lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3, point = lead & 0x3f >> more;
    for (; more > 0; more--) {
        int byte = next_byte(text);
        if (byte == EOF || (byte & 0xc0) != 0x80) {
            /* It may be the line end after a comment in some legacy code page. */
            text->ahead[--text->used] = byte;
            return TEXT_INVALID;
        }
        point = point << 6 | (byte & 0x3f);
    }
    return point < 0x80 ? TEXT_INVALID : point;
}

int text_next(struct text *text)
{
    for (;;) {
        int point = text->utf16 ? next_utf16(text) : next_utf8(text);
        bool ends_crlf = point == '\n' && text->after_return;
        text->after_return = point == '\r';
        if (point != BYTE_ORDER_MARK && !ends_crlf)
            return point == '\r' ? '\n' : point;
    }
}
