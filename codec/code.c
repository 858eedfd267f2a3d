/* Making, describing and freeing codes. */
#include "codec/code.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "codec/proof.h"

/* The bytes of a description. Coefficients follow, two bytes each. */
enum {
    AT_VERSION,
    AT_FAMILY,
    AT_K,
    AT_M,
    AT_W,
    AT_PACKET,
    AT_COEFFICIENTS,
    DESCRIPTION_VERSION = 1,
};

static struct xc_shape shape_of(const struct xc_design *design)
{
    struct xc_shape shape = {
        .family = design->family->name,
        .k = design->k,
        .m = design->m,
        .w = design->w,
        .substrips = 1,
        .tolerance = design->family->single_loss ? 1 : design->m,
        .group = design->w * XC_PACKET,
    };

    for (unsigned digit = 1; design->family->zigzag && digit < design->k; digit++)
        shape.substrips *= design->m;
    return shape;
}

static size_t coefficient_count(const struct xc_design *design)
{
    return design->family->choose ? design->k * design->m : 0;
}

static int assemble(const struct xc_design *design, bool prove, struct xc_code **code)
{
    if (!xc_design_fits(design))
        return -EINVAL;
    for (size_t i = 0; i < coefficient_count(design); i++)
        if (design->coefficients[i] >> design->w)
            return -EINVAL;

    struct xc_code *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    made->design = *design;
    made->generator.shape = shape_of(design);
    xc_cache_init(&made->cache, &made->generator);

    int error = xc_design_expand(design, &made->generator.base);
    if (!error && prove)
        error = xc_proof_check(design, &made->generator);
    if (error)
        xc_code_free(made);
    else
        *code = made;
    return error;
}

int xc_code_from_design(const struct xc_design *design, struct xc_code **code)
{
    return assemble(design, true, code);
}

static int create_with_w(const struct xc_family *family, const struct xc_request *request,
                         unsigned w, struct xc_code **code)
{
    struct xc_design design = {.family = family, .k = request->k, .m = request->m, .w = w};

    if (!xc_design_fits(&design))
        return -EINVAL;

    int error = family->choose ? family->choose(request, &design) : 0;
    return error ? error : xc_code_from_design(&design, code);
}

static void refuse_name(const char *name, char message[XC_MAX_MESSAGE])
{
    snprintf(message, XC_MAX_MESSAGE, "there is no code \"%.40s\"; the codes are",
             name ? name : "");
    for (size_t i = 0; xc_family_name(i); i++) {
        size_t used = strlen(message);

        snprintf(message + used, XC_MAX_MESSAGE - used, "%s %s", i ? "," : "", xc_family_name(i));
    }
}

static void refuse_shape(const struct xc_family *family, const struct xc_request *request,
                         char message[XC_MAX_MESSAGE])
{
    char with_w[32] = "";

    if (request->w)
        snprintf(with_w, sizeof with_w, " with w = %u", request->w);
    snprintf(message, XC_MAX_MESSAGE, "%s cannot serve %u+%u%s; it serves %s", family->name,
             request->k, request->m, with_w, family->serves);
}

int xc_code_create(const struct xc_request *request, struct xc_code **code,
                   char message[XC_MAX_MESSAGE])
{
    const struct xc_family *family = xc_family_by_name(request->family);
    char unread[XC_MAX_MESSAGE];
    int error = -EINVAL;

    if (!message)
        message = unread;
    message[0] = '\0';
    if (!family) {
        refuse_name(request->family, message);
        return -EINVAL;
    }
    for (unsigned w = 1; error == -EINVAL && w <= XC_MAX_W; w++)
        if (!request->w || request->w == w)
            error = create_with_w(family, request, w, code);
    if (error == -EINVAL)
        refuse_shape(family, request, message);
    else if (error)
        snprintf(message, XC_MAX_MESSAGE, "out of memory");
    return error;
}

void xc_code_free(struct xc_code *code)
{
    if (!code)
        return;
    xc_cache_destroy(&code->cache);
    xs_matrix_free(&code->generator.base);
    free(code);
}

const struct xc_shape *xc_code_shape(const struct xc_code *code)
{
    return &code->generator.shape;
}

size_t xc_code_describe(const struct xc_code *code, uint8_t description[XC_MAX_DESCRIPTION])
{
    const struct xc_design *design = &code->design;
    size_t size = AT_COEFFICIENTS;

    description[AT_VERSION] = DESCRIPTION_VERSION;
    description[AT_FAMILY] = design->family->id;
    description[AT_K] = (uint8_t)design->k;
    description[AT_M] = (uint8_t)design->m;
    description[AT_W] = (uint8_t)design->w;
    description[AT_PACKET] = XC_PACKET;
    for (size_t i = 0; i < coefficient_count(design); i++) {
        description[size++] = (uint8_t)design->coefficients[i];
        description[size++] = (uint8_t)(design->coefficients[i] >> 8);
    }
    return size;
}

int xc_code_parse(const uint8_t *description, size_t size, struct xc_code **code)
{
    if (size < AT_COEFFICIENTS || description[AT_VERSION] != DESCRIPTION_VERSION ||
        description[AT_PACKET] != XC_PACKET)
        return -EINVAL;

    struct xc_design design = {
        .family = xc_family_by_id(description[AT_FAMILY]),
        .k = description[AT_K],
        .m = description[AT_M],
        .w = description[AT_W],
    };
    if (!design.family || !xc_design_fits(&design) ||
        size != AT_COEFFICIENTS + 2 * coefficient_count(&design))
        return -EINVAL;
    for (size_t i = 0; i < coefficient_count(&design); i++) {
        const uint8_t *bytes = &description[AT_COEFFICIENTS + 2 * i];

        design.coefficients[i] = (uint16_t)(bytes[0] | bytes[1] << 8);
    }

    /* A family without coefficients has one code of a shape, and the tests prove all of those. */
    return assemble(&design, coefficient_count(&design) > 0, code);
}
