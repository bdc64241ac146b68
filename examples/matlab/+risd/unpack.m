function value = unpack(bytes)
    % Decode MessagePack into what jsondecode would give: a map is a struct, a list of numbers
    % a column, a list of such lists a matrix, and any other list a cell array.
    value = next(bytes, 1);
end

function [value, at] = next(bytes, at)
    kind = double(bytes(at));
    at = at + 1;
    if kind < 128 || kind >= 224
        value = kind - 256 * (kind >= 224);
    elseif kind < 144
        [value, at] = map(bytes, at, kind - 128);
    elseif kind < 160
        [value, at] = list(bytes, at, kind - 144);
    elseif kind < 192
        [value, at] = text(bytes, at, kind - 160);
    elseif kind == 192
        value = [];
    elseif kind == 194 || kind == 195
        value = kind == 195;
    elseif kind >= 196 && kind <= 198
        [count, at] = number(bytes, at, kind + 8);
        value = bytes(at:at + count - 1);
        at = at + count;
    elseif kind >= 202 && kind <= 211
        [value, at] = number(bytes, at, kind);
    elseif kind >= 217 && kind <= 219
        [count, at] = number(bytes, at, kind - 13);
        [value, at] = text(bytes, at, count);
    elseif kind == 220 || kind == 221
        [count, at] = number(bytes, at, kind - 15);
        [value, at] = list(bytes, at, count);
    elseif kind == 222 || kind == 223
        [count, at] = number(bytes, at, kind - 17);
        [value, at] = map(bytes, at, count);
    else
        error('risd:message', 'the message holds a value of the unknown kind %d', kind);
    end
end

function [value, at] = number(bytes, at, kind)
    % Kinds 202 to 211. The other kinds that have a length read it as 204, 205 or 206.
    names = {'single', 'double', 'uint8', 'uint16', 'uint32', 'uint64', ...
             'int8', 'int16', 'int32', 'int64'};
    sizes = [4, 8, 1, 2, 4, 8, 1, 2, 4, 8];
    after = at + sizes(kind - 201);
    value = double(typecast(bytes(after - 1:-1:at), names{kind - 201}));
    at = after;
end

function [value, at] = text(bytes, at, count)
    value = char(bytes(at:at + count - 1));
    if any(value > 127)
        value = native2unicode(bytes(at:at + count - 1), 'UTF-8');
    end
    at = at + count;
end

function [value, at] = map(bytes, at, count)
    value = struct();
    for i = 1:count
        [key, at] = next(bytes, at);
        if ~isvarname(key)
            key = matlab.lang.makeValidName(key);
        end
        [value.(key), at] = next(bytes, at);
    end
end

function [value, at] = list(bytes, at, count)
    % States are small integers and rates are doubles. One by one, they would take long.
    if all(bytes(at:at + count - 1) < 128)
        value = double(bytes(at:at + count - 1))';
        at = at + count;
        return
    elseif at + 9 * count - 1 <= numel(bytes) && all(bytes(at:9:at + 9 * count - 1) == 203)
        doubles = reshape(bytes(at:at + 9 * count - 1), 9, count);
        value = typecast(reshape(doubles(9:-1:2, :), [], 1), 'double');
        at = at + 9 * count;
        return
    end
    value = cell(count, 1);
    for i = 1:count
        [value{i}, at] = next(bytes, at);
    end
    if all(cellfun(@isnumeric, value)) && all(cellfun(@numel, value) == numel(value{1}))
        value = [value{:}]';
    end
end
