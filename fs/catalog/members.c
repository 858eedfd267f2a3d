#include "fs/catalog/members.h"

#include "fs/catalog/sql.h"

int member_delete(struct catalog *catalog, uint32_t number)
{
    return sql_change(catalog, "DELETE FROM disk WHERE number = ?", VALUES(NUMBER(number)));
}
