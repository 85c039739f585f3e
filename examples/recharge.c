/*
 * Recharges a prepaid meter as its firmware would: byte-level T=0 to the ESAM and to the customer's card, and tables
 * 7.46 and 7.47 of the State Grid text. It holds no key: it only carries bytes between the two chips.
 *
 *     recharge ESAM_PORT CARD_PORT
 */
#define _POSIX_C_SOURCE 200809L

#include <fcntl.h>
#include <poll.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#define BYTES(...) ((const uint8_t[]){__VA_ARGS__})

enum { HEADER = 5, MAC = 4, SERIAL = 8, WAIT_MS = 5000, MOST_NULLS = 300 };

/* Offsets in the parameter file, which are the same on the card and in the ESAM (tables 7.5 and 6-5). */
enum { USER_TYPE = 4, FLAGS = 5, RATIOS = 24, METER = 30, CUSTOMER = 36, CARD_TYPE = 42, PARAMETERS_SIZE = 45 };
enum { OPENING = 1, PURCHASE = 2 };
enum { FLAG_TARIFFS1 = 0x01, FLAG_TARIFFS2 = 0x02, FLAG_OTHERS = 0x80 };

/* Offsets in the write-back (table 7.10). */
enum { BACK_RATIOS = 5, BACK_WALLET = 23, BACK_COUNT = 27, BACK_KEYS = 35, BACK_TIME = 42, BACK_SIZE = 49 };

typedef struct {
    const char *name;
    int fd;
    uint8_t serial[SERIAL];
} Chip;

static void require(bool condition, const Chip *chip, const char *complaint)
{
    if (!condition) {
        fprintf(stderr, "%s: %s\n", chip->name, complaint);
        exit(1);
    }
}

/* ---- The line. On a meter, these five functions drive a UART and a reset pin. ---- */

static void line_open(Chip *chip, const char *port)
{
    struct termios mode;
    chip->fd = open(strncmp(port, "serial:", 7) == 0 ? port + 7 : port, O_RDWR | O_NOCTTY);
    require(chip->fd >= 0 && tcgetattr(chip->fd, &mode) == 0, chip, "cannot open the port");
    mode.c_iflag = mode.c_oflag = mode.c_lflag = 0;
    mode.c_cc[VMIN] = 1;
    mode.c_cc[VTIME] = 0;
    require(tcsetattr(chip->fd, TCSANOW, &mode) == 0, chip, "cannot set up the port");
}

static void line_speed(const Chip *chip, speed_t speed)
{
    struct termios mode;
    bool done = tcgetattr(chip->fd, &mode) == 0 && cfsetispeed(&mode, speed) == 0 && cfsetospeed(&mode, speed) == 0;
    require(done && tcsetattr(chip->fd, TCSANOW, &mode) == 0, chip, "cannot set the bit rate");
}

/* A served chip takes a flush of the output queue for a pulse on its reset pin. */
static void line_reset(const Chip *chip)
{
    require(tcflush(chip->fd, TCIOFLUSH) == 0, chip, "cannot reset");
}

static void line_send(const Chip *chip, const uint8_t *bytes, size_t count)
{
    require(write(chip->fd, bytes, count) == (ssize_t)count, chip, "cannot send");
}

static void line_receive(const Chip *chip, uint8_t *bytes, size_t count)
{
    struct pollfd line = {.fd = chip->fd, .events = POLLIN};
    for (size_t i = 0; i < count; i++)
        require(poll(&line, 1, WAIT_MS) == 1 && read(chip->fd, &bytes[i], 1) == 1, chip, "no answer");
}

/* ---- ISO/IEC 7816-3 ---- */

/* Reset, ATR, and a PPS for Fi 512 and Di 32. The ATR ends in the chip's serial. */
static void power_up(Chip *chip)
{
    static const uint8_t atr[] = {0x3B, 0x69, 0x00, 0x00, 0x41}, pps[] = {0xFF, 0x10, 0x96, 0x79};
    uint8_t answer[sizeof atr];

    line_speed(chip, B9600);
    line_reset(chip);
    line_receive(chip, answer, sizeof atr);
    require(memcmp(answer, atr, sizeof atr) == 0, chip, "not the ATR of an issued chip");
    line_receive(chip, chip->serial, SERIAL);

    line_send(chip, pps, sizeof pps);
    line_receive(chip, answer, sizeof pps);
    require(memcmp(answer, pps, sizeof pps) == 0, chip, "PPS refused");
    line_speed(chip, B230400);
}

/* Clause 10.3.3: P3 bytes go out from `out`, or else come in to `in`. Returns the status word. */
static unsigned transfer(const Chip *chip, const uint8_t *header, const uint8_t *out, uint8_t *in)
{
    size_t done = 0, length = header[4];
    uint8_t procedure, sw2;

    line_send(chip, header, HEADER);
    for (int nulls = 0;;) {
        line_receive(chip, &procedure, 1);
        if (procedure == 0x60) {
            require(++nulls < MOST_NULLS, chip, "takes too long");
            continue;
        }
        if (procedure >> 4 == 6 || procedure >> 4 == 9)
            break;
        /* INS asks for all the rest, and its complement for one byte. */
        bool all = procedure == header[1], one = procedure + header[1] == 0xFF;
        require((all || one) && done < length, chip, "wrong procedure byte");
        size_t count = all ? length - done : 1;
        if (out)
            line_send(chip, out + done, count);
        else
            line_receive(chip, in + done, count);
        done += count;
    }
    line_receive(chip, &sw2, 1);
    require(procedure != 0x90 || done == length, chip, "finished early");
    return (unsigned)procedure << 8 | sw2;
}

static void expect(const Chip *chip, const uint8_t *header, unsigned status, unsigned due)
{
    char complaint[48];
    snprintf(complaint, sizeof complaint, "refused the command %02X %02X with %04X", header[0], header[1], status);
    require(status == due, chip, complaint);
}

static void get(const Chip *chip, const uint8_t *header, uint8_t *reply)
{
    expect(chip, header, transfer(chip, header, NULL, reply), 0x9000);
}

static void put(const Chip *chip, const uint8_t *header, const uint8_t *data)
{
    expect(chip, header, transfer(chip, header, data, NULL), 0x9000);
}

/* Data in both directions takes two commands: the chip announces its reply, and GET RESPONSE fetches it. */
static void ask(const Chip *chip, const uint8_t *header, const uint8_t *data, uint8_t *reply, uint8_t length)
{
    expect(chip, header, transfer(chip, header, data, NULL), 0x6100u | length);
    get(chip, BYTES(0x00, 0xC0, 0, 0, length), reply);
}

/* ---- The flows ---- */

static uint32_t number(const uint8_t *bytes)
{
    return (uint32_t)bytes[0] << 24 | (uint32_t)bytes[1] << 16 | (uint32_t)bytes[2] << 8 | bytes[3];
}

static uint8_t bcd(int value)
{
    return (uint8_t)(value / 10 % 10 << 4 | value % 10);
}

/* The checksum of a file's frame: 68, command, length, data, checksum, 16. */
static uint8_t checksum(const uint8_t *file, size_t size)
{
    unsigned sum = 0;
    for (size_t i = 1; i < size - 2; i++)
        sum += file[i];
    return (uint8_t)sum;
}

/* Balance and purchase count, four bytes each. */
static void read_wallet(const Chip *esam, uint8_t *wallet)
{
    get(esam, BYTES(0x00, 0xB2, 1, 0x0C, 4), wallet);
    get(esam, BYTES(0x00, 0xB2, 3, 0x0C, 4), wallet + 4);
}

/* What this card would answer to a challenge, under the ESAM's root key of this number. */
static void cryptogram(const Chip *esam, uint8_t key, const Chip *card, const uint8_t *challenge, uint8_t *result)
{
    put(esam, BYTES(0x80, 0xFA, 0, key, SERIAL), card->serial);
    ask(esam, BYTES(0x80, 0xFA, 0, 0, 8), challenge, result, 8);
}

/* Table 7.46. */
static void authenticate_card(const Chip *esam, const Chip *card)
{
    uint8_t challenge[8], expected[8], answer[8], difference = 0;
    get(esam, BYTES(0x00, 0x84, 0, 0, 8), challenge);
    cryptogram(esam, 1, card, challenge, expected);
    ask(card, BYTES(0x00, 0x88, 0, 1, 8), challenge, answer, 8);
    for (int i = 0; i < 8; i++)
        difference |= expected[i] ^ answer[i];
    require(difference == 0, card, "not from this meter's system");
}

/* Steps 4 to 6: the meter proves its right to write back. */
static void authenticate_meter(const Chip *esam, const Chip *card)
{
    uint8_t challenge[8], proof[8];
    get(card, BYTES(0x00, 0x84, 0, 0, 8), challenge);
    cryptogram(esam, 2, card, challenge, proof);
    put(card, BYTES(0x00, 0x82, 0, 2, 8), proof);
}

/* The receiver's challenge, the sender's MAC read, and the receiver's write. A card's key needs its serial too. */
static void copy(const Chip *from, uint8_t file, uint8_t offset, const Chip *to, const uint8_t *header, bool to_card)
{
    uint8_t request[4 + HEADER + SERIAL], data_and_mac[255];
    get(to, BYTES(0x00, 0x84, 0, 0, 4), request);
    memcpy(request + 4, header, HEADER);
    memcpy(request + 4 + HEADER, to->serial, SERIAL);
    ask(from, BYTES(0x04, 0xB0, 0x80 | file, offset, to_card ? 17 : 9), request, data_and_mac, header[4]);
    put(to, header, data_and_mac);
}

/* Steps 10 to 18. The card makes a MAC for exactly these pieces, and only under their flags. */
static void copy_settings(const Chip *esam, const Chip *card, uint8_t flags)
{
    static const struct {
        uint8_t flag, card_file, esam_file, offset, length;
    } pieces[] = {
        {0, 1, 2, CUSTOMER, 7},
        {FLAG_OTHERS, 1, 2, 16, 14},  /* alarms and ratios */
        {FLAG_TARIFFS2, 1, 2, 10, 6}, /* switch time */
        {FLAG_TARIFFS1, 3, 3, 0, 240},
        {FLAG_TARIFFS1, 3, 3, 240, 18},
        {FLAG_TARIFFS2, 4, 4, 0, 240},
        {FLAG_TARIFFS2, 4, 4, 240, 18},
    };
    for (size_t i = 0; i < sizeof pieces / sizeof *pieces; i++) {
        const uint8_t header[] = {0x04, 0xD6, 0x80 | pieces[i].esam_file, pieces[i].offset, pieces[i].length + MAC};
        if ((flags & pieces[i].flag) == pieces[i].flag)
            copy(card, pieces[i].card_file, pieces[i].offset, esam, header, false);
    }
}

/* Steps 19 to 21: fill the ESAM's running information, and copy it to the card. */
static void write_back(const Chip *esam, const Chip *card)
{
    uint8_t file[BACK_SIZE] = {0x68, 0x11, 0, BACK_SIZE - 6}, own[PARAMETERS_SIZE], status[26];
    time_t seconds = time(NULL);
    const struct tm *now = localtime(&seconds);

    get(esam, BYTES(0x00, 0xB0, 0x82, 0, sizeof own), own);
    get(esam, BYTES(0x80, 0xCA, 0, 0, sizeof status), status);
    uint8_t key_version = status[19]; /* of the wallet key */

    file[USER_TYPE] = own[USER_TYPE];
    memcpy(file + BACK_RATIOS, own + RATIOS, CARD_TYPE - RATIOS); /* with meter and customer number */
    read_wallet(esam, file + BACK_WALLET);
    memcpy(file + BACK_KEYS, BYTES(key_version > 0, 0, 6, key_version), 4);
    const int fields[] = {now->tm_year, now->tm_mon + 1, now->tm_mday, now->tm_hour, now->tm_min};
    for (int i = 0; i < 5; i++)
        file[BACK_TIME + i] = bcd(fields[i]);
    file[BACK_SIZE - 2] = checksum(file, BACK_SIZE);
    file[BACK_SIZE - 1] = 0x16;

    put(esam, BYTES(0x00, 0xD6, 0x87, 0, BACK_SIZE), file);
    copy(esam, 7, 0, card, BYTES(0x04, 0xD6, 0x85, 0, BACK_SIZE + MAC), true);
}

/* Table 7.47. */
static void insert_user_card(const Chip *esam, Chip *card)
{
    uint8_t offered[PARAMETERS_SIZE], own[PARAMETERS_SIZE], purchase[8], wallet[8], written_count[4];

    /* Steps 1 to 3. */
    power_up(card);
    put(card, BYTES(0x00, 0xA4, 0, 0, 2), BYTES(0xDF, 0x01));
    authenticate_card(esam, card);

    get(card, BYTES(0x00, 0xB0, 0x81, 0, 2), offered);
    require(offered[0] == 0x68 && offered[1] == 0x01, card, "not a user card");
    get(card, BYTES(0x00, 0xB0, 0x81, 0, sizeof offered), offered);
    require(offered[sizeof offered - 2] == checksum(offered, sizeof offered), card, "damaged");
    get(card, BYTES(0x00, 0xB0, 0x82, 0, sizeof purchase), purchase);
    get(card, BYTES(0x00, 0xB0, 0x85, BACK_COUNT, 4), written_count);
    get(esam, BYTES(0x00, 0xB0, 0x82, 0, sizeof own), own);
    read_wallet(esam, wallet);

    uint32_t count = number(purchase + 4);
    bool is_new = count != number(wallet + 4), opening = offered[CARD_TYPE] == OPENING;
    bool has_customer = memcmp(own + CUSTOMER, BYTES(0, 0, 0, 0, 0, 0), 6) != 0;
    require(memcmp(offered + METER, own + METER, 6) == 0, card, "for another meter");
    require(opening || offered[CARD_TYPE] == PURCHASE, card, "holds neither an opening nor a purchase");
    require(has_customer ? !(opening && is_new) : opening, card, "an account is opened first, and once");
    require(!has_customer || memcmp(offered + CUSTOMER, own + CUSTOMER, 6) == 0, card, "for another customer");
    require(!is_new || count == number(wallet + 4) + 1, card, "its purchase count is not the next one");

    authenticate_meter(esam, card);
    /* Steps 7 to 9. */
    if (is_new)
        copy(card, 2, 0, esam, BYTES(0x84, 0x32, 1, 0x0C, sizeof purchase + MAC), false);
    /* An opening without its write-back was pulled out early, and is finished now. */
    if (opening && (is_new || number(written_count) != count))
        copy_settings(esam, card, offered[FLAGS]);
    write_back(esam, card);

    read_wallet(esam, wallet);
    unsigned long credited = is_new ? number(purchase) : 0, balance = number(wallet);
    printf("purchase %lu: credited %lu fen, balance %lu fen\n", (unsigned long)count, credited, balance);
}

int main(int argc, char **argv)
{
    Chip esam = {.name = "ESAM"}, card = {.name = "card"};
    if (argc != 3) {
        fputs("usage: recharge ESAM_PORT CARD_PORT\n", stderr);
        return 2;
    }
    line_open(&esam, argv[1]);
    line_open(&card, argv[2]);
    power_up(&esam);
    insert_user_card(&esam, &card);
    return 0;
}
