-- Gives the orders random keys of the type :type, which is uuid or text. The rows stay where they were inserted, so key order is random on disk.
alter table order_lines drop constraint order_lines_order_id_fkey;
alter table orders alter order_id type :type using cast(md5(order_id::text) as :type);
alter table order_lines alter order_id type :type using cast(md5(order_id::text) as :type);
alter table order_lines add foreign key (order_id) references orders;
vacuum analyze;
