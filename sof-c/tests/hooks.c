// The functions that the library leaves to firmware.

#include <openssl/evp.h>

#include "check.h"

void sof_panic(void) { abort(); }

// OpenSSL stands in for an AES peripheral.
bool sof_aes_encrypt(const uint8_t *key, uint8_t *block) {
    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
    int length = 0;
    bool is_done = cipher && EVP_EncryptInit_ex(cipher, EVP_aes_128_ecb(), NULL, key, NULL) &&
                   EVP_EncryptUpdate(cipher, block, &length, block, 16) && length == 16;
    EVP_CIPHER_CTX_free(cipher);
    return is_done;
}

// The tests' own format: a byte each for the source and the destination, and then the data.
bool sof_read_addresses(const uint8_t *packet, size_t length, uint16_t *source,
                        uint16_t *destination) {
    if (length < 2) return false;
    *source = packet[0];
    *destination = packet[1];
    return true;
}
